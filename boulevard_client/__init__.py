"""A client for the Boulevard service. See docs/client.md."""

from boulevard_client._client import Client
from boulevard_client._errors import (
    ApiError,
    BoulevardError,
    BoulevardWarning,
    TrainingError,
    UnreachableError,
    WaitTimeoutError,
)
from boulevard_client._model import Model

__all__ = [
    "ApiError",
    "BoulevardError",
    "BoulevardWarning",
    "Client",
    "Model",
    "TrainingError",
    "UnreachableError",
    "WaitTimeoutError",
]
