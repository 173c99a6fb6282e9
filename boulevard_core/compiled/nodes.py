"""What a tree is made of."""

import numpy as np

from boulevard_core.compiled.jit import helper

MISSING = 0
"""The bin of a missing value. Present values have bins 1 to 255."""

LEAF = 2
"""The `shift` that marks a leaf."""

NODE = np.dtype([("link", "<u4"), ("feature", "<u2"), ("threshold", "u1"), ("shift", "u1")])
"""A split's left child lies `link` nodes further on, and its right child next to that, so a tree
can be moved as a block. In a leaf, `link` is the leaf's number within its tree."""


@helper
def goes_right(value: int, shift: int, threshold: int) -> bool:
    """A shift of 1 wraps MISSING round to 255, which sends it right without a branch."""
    return ((value - shift) & 255) > threshold
