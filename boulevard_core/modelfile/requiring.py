"""What the checks of a model file are made of."""

import numpy as np


def require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"inconsistent {what}")


def require_finite(*numbers: np.ndarray | float) -> None:
    require(all(np.isfinite(each).all() for each in numbers), "numbers")


def require_sizes(*numbers: np.ndarray | float) -> None:
    require(all(np.all((each >= 0) & (each < np.inf)) for each in numbers), "sizes")


def within(values: np.ndarray, end: int) -> bool:
    return len(values) > 0 and values.min() >= 0 and values.max() < end
