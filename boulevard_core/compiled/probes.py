"""Small pieces of machine code beside NumPy's answers. Each says whether the two agree."""

from typing import Any, NamedTuple

import numpy as np

from boulevard_core.compiled.growing import partition
from boulevard_core.compiled.jit import kernel
from boulevard_core.compiled.products import smooth


class _Cut(NamedTuple):
    shift: np.ndarray
    threshold: np.ndarray


@kernel
def _partition(bins: np.ndarray, rows: np.ndarray, spare: np.ndarray, j: int, cut: Any) -> int:
    return partition(bins, rows, spare, j, cut)


def partitions(rng: np.random.Generator) -> bool:
    bins = rng.integers(256, size=(100, 100), dtype=np.uint8)
    cut = _Cut(*rng.integers([[2], [256]], size=(2, 100), dtype=np.int32))
    for j in range(100):
        rows = rng.permutation(100)[:j].astype(np.uint32)
        right = (bins[rows, j] - cut.shift[j]) % 256 > cut.threshold[j]
        answer = [right.sum(), *rows[~right], *rows[right]]
        if [_partition(bins, rows, np.empty_like(rows), j, cut), *rows] != answer:
            return False
    return True


def multiplies(rng: np.random.Generator) -> bool:
    leaves, V = rng.integers(4, size=(3, 50), dtype=np.uint32), rng.random((50, 37), np.float32)
    together = (leaves[:, :, None] == leaves[:, None, :]).sum(axis=0)
    found = smooth(leaves, np.arange(0, 16, 4), np.full(12, 0.5, np.float32), V)
    return np.allclose(found, together @ V / 2, rtol=1e-4)
