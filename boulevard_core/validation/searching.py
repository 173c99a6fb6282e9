"""Which shapes of tree to try."""

from boulevard_core.boosting.structures import RAMP
from boulevard_core.compiled.symmetric import SYMMETRIC_DEPTH
from boulevard_core.params import Settled
from boulevard_core.validation import budget
from boulevard_core.validation.ladders import FREE, MIDDLE, Ladders, Point
from boulevard_core.validation.trials import TrialRun, Trials

STILL_FALLING = 0.08
"""If the loss fell by this share over the last half of a run, a longer one looks for λ."""

LARGE, LEADERS = 5000, 2


def search(trials: Trials, ladders: Ladders, n: int) -> list[TrialRun]:
    """Shapes from stumps to free trees, and then variations on the best. `n` is the table's
    rows."""
    found: dict[Point, TrialRun] = {}

    def attempt(wanted: list[Point]) -> Point:
        points = [p for p in dict.fromkeys(map(ladders.inside, wanted)) if p not in found]
        found.update(zip(points, trials.run([*map(ladders.settle, points)]), strict=True))
        return min(found, key=lambda point: found[point].handicap * found[point].curve.min())

    best = attempt([FREE, MIDDLE, *(Point().at(max_depth=d, symmetric=1.0) for d in (8, 2, 1))])
    others = [best._replace(n_thresholds=1 - best.n_thresholds)]
    leafier = best._replace(min_samples_leaf=best.min_samples_leaf + 1)
    if trials.sample.cardinalities.max() > 2 or not ladders.top.symmetric:
        # Categories that differ in more than their means each need cuts of their own.
        others.append(Point().at(max_depth=8 if trials.n > LARGE else 5))
    if not ladders.top.max_depth:  # a given depth leaves the time for it
        others.append(best._replace(max_features=1 - best.max_features))
    while (best := attempt([*others, leafier])) == leafier:
        leafier = best._replace(min_samples_leaf=best.min_samples_leaf + 1)

    leader, given = found[best], trials.given
    trees = budget.most_trees(n, budget.expected_leaves(leader.params, n))
    longest = int(trees / budget.TREES_A_RATE / RAMP)
    unset = given.learning_rate is None and given.n_estimators is None
    if unset and leader.fall > STILL_FALLING and longest > 1.3 * ladders.rounds:
        [found[best]] = trials.run([leader.params.but(n_estimators=longest)])
    return [*found.values()]


def at_a_larger_size(trials: Trials, ladders: Ladders, leaders: list[Settled]) -> list[TrialRun]:
    """The best shapes of a smaller sample, beside finer ones that more rows may bear."""
    shapes = [ladders.settle(ladders.inside(FREE.at(min_samples_leaf=10, max_features=1.0)))]
    for leader in leaders[:LEADERS]:
        shapes.append(leader)
        if leader.max_depth < SYMMETRIC_DEPTH and leader is leaders[0]:
            shapes.append(leader.but(max_depth=leader.max_depth + 1 + leader.max_depth // 4))
    return trials.run([*{str(each): each for each in map(ladders.lengthened, shapes)}.values()])
