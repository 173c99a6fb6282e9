"""Where two JSON values differ."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

ABSENT = "<absent>"


class Difference(NamedTuple):
    path: str
    """The keys and positions that lead to it, such as `trend/predict/predictions/0/estimate`."""
    before: Any
    after: Any

    def __str__(self) -> str:
        return f"{self.path}: {self.before!r:.300} -> {self.after!r:.300}"


def differences(
    before: Any, after: Any, path: str, relative: float = 0.0, absolute: float = 0.0
) -> Iterator[Difference]:
    """All that `after` has changed or lost, beyond the tolerances. It may have gained keys."""
    if isinstance(before, dict) and isinstance(after, dict):
        for key, item in before.items():
            yield from differences(
                item, after.get(key, ABSENT), f"{path}/{key}", relative, absolute
            )
    elif isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        for position, (old, new) in enumerate(zip(before, after, strict=True)):
            yield from differences(old, new, f"{path}/{position}", relative, absolute)
    elif isinstance(before, float) and isinstance(after, float):
        close = math.isclose(before, after, rel_tol=relative, abs_tol=absolute)
        if not (close or (math.isnan(before) and math.isnan(after))):
            yield Difference(path, before, after)
    elif before != after:
        yield Difference(path, before, after)
