"""Weights for the shapes that tuning tried, in place of one winner. Their errors partly cancel."""

import itertools
from functools import cache

import numpy as np

from boulevard_core.families import Family
from boulevard_core.validation.trials import TrialRun

PARTS, MOST_MEMBERS, MOST_TRIED = 6, 3, 8
"""A weight is a number of sixths."""

EVENNESS = 5.0
"""A prior that favours even weights, and is worth the loss of so many rows."""

WORTH_OF_TIME, MOST_SPENT = 0.008, 3.0
"""For each share of time that one run may take, a blend must save this share of the loss."""


@cache
def _choices(count: int, most: int) -> np.ndarray:
    """[choice, shape]: all the weights that may be chosen."""
    picks = itertools.combinations_with_replacement(range(count), PARTS)
    found = np.eye(count)[np.array([*picks])].sum(axis=1) / PARTS
    return found[np.count_nonzero(found, axis=1) <= most]


def _midway(family: Family, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    if first.ndim == 1:
        return family.link.mean((family.link.score(first) + family.link.score(second)) / 2)
    odds = np.sqrt(first * second) + 1e-30
    return odds / odds.sum(axis=0)


class Blends:
    """A loss is nearly quadratic in the weights, so each shape's and each pair's determine it."""

    def __init__(
        self,
        runs: list[TrialRun],
        y: np.ndarray,
        shares: np.ndarray,
        evidence: float,
        most: int,
        costs: np.ndarray,
    ) -> None:
        """`shares` are the held rows' parts in a mean, and `evidence` is how many they count as.

        `costs` are [shape, its sixths], over the time that one run may take.
        """
        self.runs, count = runs, len(runs)
        family, self._pairs = runs[0].params.family, np.triu_indices(count)
        own = np.array([family.deviance(y, run.estimates) for run in runs])
        # What a trial's loss holds besides, such as for copied rows, is linear in the weights.
        besides = np.array([run.losses[run.place] for run in runs]) - own * shares
        self._terms = np.array(
            [
                shares
                * (
                    2 * family.deviance(y, _midway(family, runs[i].estimates, runs[j].estimates))
                    - (own[i] + own[j]) / 2
                )
                + (besides[i] + besides[j]) / 2
                for i, j in zip(*self._pairs, strict=True)
            ]
        )
        choices = _choices(count, most)
        spent = costs[np.arange(count), np.rint(choices * PARTS).astype(int)].sum(axis=1)
        allowed = (spent <= MOST_SPENT) | (choices.max(axis=1) == 1)
        self._choices = choices = choices[allowed]
        first, second = self._pairs
        self._products = choices[:, first] * choices[:, second] * (2 - (first == second))
        self._least = min(run.curve[run.place] for run in runs)
        self._prior = self._least * EVENNESS / evidence * np.sum(choices**2, axis=1)
        self._prior += self._least * (choices @ [run.handicap - 1 for run in runs])
        self._prior += self._least * WORTH_OF_TIME * spent[allowed]

    def weights(self, counts: np.ndarray | None = None) -> np.ndarray:
        """[shape, draw]. `counts` are [held row, draw], for other samples that might have been."""
        terms = self._terms.sum(axis=1, keepdims=True)
        if counts is not None:
            # As differences from the first, which the noise that all shapes share cannot move.
            terms = (self._terms - self._terms[0]) @ counts
        losses = self._products @ terms + self._prior[:, None]
        # A margin, so that rounding breaks no tie.
        best = np.argmax(losses <= losses.min(axis=0) + 1e-9 * abs(self._least), axis=0)
        return self._choices[best].T
