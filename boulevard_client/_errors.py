"""What the client raises and warns."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypedDict

from boulevard_client._model import Model

_PACKAGE = Path(__file__).parent


class CellError(TypedDict):
    row: int | None
    column: str | None
    message: str


class BoulevardError(Exception):
    """`code` is stable, `detail` names the cause and the cure, and `errors` lists bad cells."""

    def __init__(self, code: str, detail: str, errors: Sequence[CellError] = ()) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.errors = list(errors)

    def __reduce__(self) -> tuple[object, ...]:
        # Process pools and task queues pickle exceptions, and the default needs a plain __init__.
        return _blank, (type(self),), self.__dict__ | {"args": self.args}


def _blank(kind: type[BoulevardError]) -> BoulevardError:
    return kind.__new__(kind)


class ApiError(BoulevardError):
    """The server refused the request, with this HTTP `status`."""

    def __init__(
        self, status: int, code: str, detail: str, errors: Sequence[CellError] = ()
    ) -> None:
        super().__init__(code, detail, errors)
        self.status = status


class UnreachableError(BoulevardError):
    """No Boulevard server answered."""

    def __init__(self, detail: str) -> None:
        super().__init__("unreachable", detail)


class TrainingError(BoulevardError):
    """The `model` failed or was cancelled."""

    def __init__(self, model: Model) -> None:
        outcome = "was cancelled." if model.status == "cancelled" else f"failed. {model.error}"
        super().__init__(f"training_{model.status}", f"The training of {model.ref} {outcome}")
        self.model = model


class WaitTimeoutError(BoulevardError, TimeoutError):
    """The `model` was not ready in time. Its training goes on."""

    def __init__(self, model: Model) -> None:
        detail = f"{model.ref} is still {model.status}. Wait for it again, or cancel it."
        super().__init__("wait_timeout", detail)
        self.model = model


class BoulevardWarning(UserWarning):
    """The server guessed something, or doubts a result."""


def warn(texts: Iterable[str]) -> None:
    """Give the server's warnings as Python's, at the caller's own line."""
    frame, level = sys._getframe(), 1
    for text in texts:
        while frame.f_back and Path(frame.f_code.co_filename).parent == _PACKAGE:
            frame, level = frame.f_back, level + 1
        warnings.warn(text, BoulevardWarning, stacklevel=level)
