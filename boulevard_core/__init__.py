"""Boulevard: boosted trees with intervals. `__all__` here and in `plots` is the public
interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from boulevard_core._release1 import keep_old_paths
from boulevard_core.errors import InputError, ModelFileError

if TYPE_CHECKING:
    from boulevard_core.estimator import BoulevardClassifier, BoulevardRegressor, load

__all__ = ["BoulevardClassifier", "BoulevardRegressor", "InputError", "ModelFileError", "load"]

keep_old_paths()


def __getattr__(name: str) -> Any:
    # On first use, since the service needs none of scikit-learn and starts faster without it.
    if name in __all__:
        return getattr(import_module("boulevard_core.estimator"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
