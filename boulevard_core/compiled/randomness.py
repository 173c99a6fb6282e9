"""SplitMix64 (Steele, Lea and Flood 2014): one word of state, so every tree has its own stream."""

from typing import Any

import numpy as np

from boulevard_core.compiled.jit import at, helper
from boulevard_core.compiled.lanes import LANES, load

STRIDE = np.uint64(0x9E3779B97F4A7C15)
_LANE_STRIDES = (np.arange(LANES, dtype=np.uint32) * np.uint32(0x9E3779B9)).view(np.int32)


@helper
def _mix(x: Any) -> Any:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(x >> np.uint64(32))


@helper
def random_bits(state: np.ndarray) -> int:
    """32 random bits."""
    state[0] += STRIDE
    return _mix(state[0])


@helper
def random_lanes(state: np.ndarray) -> Any:
    """32 random bits in each lane, by MurmurHash3's finaliser."""
    x = load(_LANE_STRIDES, 0, LANES) + random_bits(state)
    x = (x ^ (x >> 16)) * 0x85EBCA6B
    x = (x ^ (x >> 13)) * 0xC2B2AE35
    return x ^ (x >> 16)


@helper
def random_below(state: np.ndarray, bound: int) -> int:
    return (random_bits(state) * bound) >> 32


@helper
def draw_subsample(
    state: np.ndarray, n: int, size: int, drawn: np.ndarray, others: np.ndarray
) -> None:
    """Deal rows 0..n-1 into `size` drawn and the others, both in order. Each needs a spare slot."""
    taken, counter = 0, state[0]  # a local counter stays in a register
    for row in range(n):
        drawn[at(taken)] = others[at(row - taken)] = row
        counter += STRIDE
        taken += (_mix(counter) * (n - row)) >> 32 < size - taken
    state[0] = counter


@helper
def draw_evenly(state: np.ndarray, n: int, size: int, drawn: np.ndarray) -> None:
    """One row from each of `size` stretches, which takes no look at the rows that are left.

    The stretches start at a random row and wrap round, so every row has the same chance.
    """
    first, counter, length = random_below(state, n), state[0], n / size
    for i in range(size):
        start, end = int(i * length), min(int((i + 1) * length), n)
        row = first + start + (_mix(counter + np.uint64(i + 1) * STRIDE) * (end - start) >> 32)
        drawn[i] = row - n * (row >= n)
    state[0] += np.uint64(size) * STRIDE
