"""Noticing outcomes that were posted before, from a bounded number of their fingerprints."""

from dataclasses import dataclass, field

import numpy as np

from boulevard_core.novelty.repeats import beyond_chance

KEPT = 400


@dataclass
class Seen:
    least: np.ndarray = field(default_factory=lambda: np.zeros(0, np.uint64))
    """The least so far, which are a random sample of all. They find a large post again."""
    latest: np.ndarray = field(default_factory=lambda: np.zeros(0, np.uint64))

    def warnings(self, hashes: np.ndarray, before: int, chance: float, trained: int) -> list[str]:
        """`chance` is that of a new row being like one of the `trained` rows."""
        sampled = hashes[hashes <= self.least[-1]] if len(self.least) == KEPT else hashes
        for some, known, earlier in [(sampled, self.least, before), (hashes, self.latest, KEPT)]:
            # Among more rows than training had, coincidences are that much likelier.
            likely = 1 - (1 - chance) ** max(min(earlier, before) / trained, 1)
            if beyond_chance(int(np.isin(some, known).sum()), len(some), likely):
                return [
                    "Some of these rows were posted as outcomes before, and now count twice. Post "
                    "each row once. To start afresh, delete the outcomes and post them all again."
                ]
        return []

    def add(self, hashes: np.ndarray) -> None:
        self.least = np.union1d(self.least, hashes)[:KEPT]
        self.latest = np.concatenate([self.latest, hashes])[-KEPT:]
