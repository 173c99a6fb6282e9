"""Which shapes of tree to try."""

from boulevard_core.boosting.structures import RAMP
from boulevard_core.params import Settled
from boulevard_core.validation import budget
from boulevard_core.validation.ladders import FREE, MIDDLE, Ladders, Point
from boulevard_core.validation.trials import TrialRun, Trials

STILL_FALLING = 0.08
"""If the loss fell by this share over the last half of a run, a longer one looks for λ."""

CLEAR = 0.8
"""Of the loss after the first few trees."""

DEPTHS = budget.MOST_DEPTH, 8, 2, 1
LARGE, LEADERS, SHALLOW_DEPTH, FREE_DEPTH = 2000, 2, 4, 11


def search(trials: Trials, ladders: Ladders, n: int) -> list[TrialRun]:
    """Shapes from stumps to free trees, and then variations on the best. `n` is the table's
    rows."""
    found: dict[Point, TrialRun] = {}

    def attempt(wanted: list[Point]) -> Point:
        points = [p for p in dict.fromkeys(map(ladders.inside, wanted)) if p not in found]
        found.update(zip(points, trials.run([*map(ladders.settle, points)]), strict=True))
        return min(found, key=lambda point: found[point].handicap * found[point].curve.min())

    best = attempt([MIDDLE, *(Point().at(max_depth=d, symmetric=1.0) for d in DEPTHS)])
    # More thresholds; or if it has those, more features.
    change = {"max_features": 0} if best.n_thresholds else {"n_thresholds": 1}
    sharper, others = ladders.inside(best._replace(**change)), []
    # Where the loss soon stops falling, there is too much noise for finer cuts to tell.
    is_clear = found[best].curve.min() < CLEAR * max(run.curve[0] for run in found.values())
    if is_clear and budget.dearness(ladders.settle(sharper), trials.n) < budget.affordable(n):
        others.append(sharper)
    leafier = best._replace(min_samples_leaf=best.min_samples_leaf + 1)
    # Free trees of middling depth err unlike the others, and give each category cuts of its own.
    if is_clear and trials.n > LARGE:
        others.append(FREE.at(max_features=0.5, n_thresholds=5))
    elif (is_clear and trials.sample.cardinalities.max() > 2) or not ladders.top.symmetric:
        others.append(Point().at(max_depth=5))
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
    """The best shapes of a smaller sample, beside others that more rows may favour.

    Those are free trees, which find more as rows are added, and shallow ones at a larger λ.
    """
    free = ladders.settle(ladders.inside(FREE)).but(max_depth=FREE_DEPTH)
    shallow = ladders.settle(ladders.inside(Point().at(symmetric=1.0))).but(max_depth=SHALLOW_DEPTH)
    shapes = map(ladders.lengthened, [free, shallow, *leaders[:LEADERS]])
    return trials.run([*{str(each): each for each in shapes}.values()])
