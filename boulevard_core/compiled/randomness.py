"""SplitMix64 (Steele, Lea and Flood 2014): one word of state, so every tree has its own stream."""

from typing import Any

import numpy as np

from boulevard_core.compiled.jit import at, helper

STRIDE = np.uint64(0x9E3779B97F4A7C15)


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
