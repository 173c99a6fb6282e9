"""What a round's tree is fitted to, for any loss: the family gives gradients and curvatures."""

from typing import NamedTuple

import numpy as np

from boulevard_core.compiled.cuts import Guide, pack
from boulevard_core.compiled.jit import at, call, inner

FADING_RATE = 20.0
"""Above this λ, splits aim less at the f/λ in z, and so more at what the estimate still misses."""

FEW_ROWS = 5
"""So many discounted rows in a leaf are a pattern, and are followed. Fewer stay discounted."""


class Target(NamedTuple):
    """What is fitted. A score is `base` + `scale` · Γ((1 + λ)/λ · f)."""

    y: np.ndarray
    weights: np.ndarray
    base: np.ndarray
    """[output, row]: the offset and the baseline."""
    derivatives: int
    """The address of the family's."""
    scale: float
    truncation: float
    largest_step: float
    weighted: bool
    linear: bool
    reweighted: bool
    directions: np.ndarray


@inner
def pseudo_residuals(target: Target, f: np.ndarray, rate: float, work: np.ndarray) -> None:
    """z = gradient/curvature + f/λ, which for squared error is the paper's y − Γ_M(f).

    A leaf averages z by its rows' precisions: weight times curvature. At the fixed point
    f = λ·mean(z) the gradients then add up to 0, so the rescaled estimate minimises the loss.
    `work` is [3, output, row]. It is left with z, the precisions and the scores.
    """
    limit, rescale, scale, n = target.truncation, 1 + 1 / rate, target.scale, len(target.y)
    for k in range(len(f)):
        base, own, score = target.base[k], f[k], work[2, k]
        for i in range(n):
            score[i] = base[i] + scale * min(max(rescale * own[i], -limit), limit)
    call(target.derivatives, (target.y, work[2], target.weights, (work[0], work[1])))
    per_scale, kept, weights = 1 / max(scale, 1e-300), 1 / (1 + rate), target.weights
    for k in range(len(f)):
        own, z, precisions = f[k], work[0, k], work[1, k]
        for i in range(n * (not target.linear)):
            z[i] /= precisions[i]
        for i in range(n):
            z[i] = z[i] * per_scale + kept * min(max(rescale * own[i], -limit), limit)
        for i in range(n * target.weighted):
            precisions[i] *= weights[i]


@inner
def mixed(mix: np.ndarray, f: np.ndarray, z: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """Several outputs as one, which moves them in the direction `mix`: its f, z and precisions."""
    one = np.zeros((3, z.shape[1]))
    for k in range(len(mix)):
        for i in range(z.shape[1] * (mix[k] != 0)):
            pull = mix[k] * precisions[k, i]
            one[0, i] += pull * f[k, i]
            one[1, i] += pull * z[k, i]
            one[2, i] += pull * mix[k]
    for i in range(z.shape[1]):
        one[0, i], one[1, i] = one[0, i] / one[2, i], one[1, i] / one[2, i]
    return one


@inner
def guide_of(
    target: Target, f: np.ndarray, rate: float, z: np.ndarray, precisions: np.ndarray
) -> Guide:
    """For one output. `precisions` is empty if all are alike."""
    kept, weights = min(FADING_RATE / rate, 1.0) / rate, target.weights
    say = weights[: len(z) * target.weighted] if target.reweighted else precisions
    aims, relative = np.empty(len(z), np.float32), np.empty(len(say), np.float32)
    bits, top = say.view(np.int64), 1
    for i in range(len(say)):  # as integers, whose maximum may be taken in any order
        top = max(top, bits[i])
    per_largest = 1 / max(np.int64(top).view(np.float64), 1e-300) if len(say) else 1.0
    for i in range(len(say)):
        relative[i] = max(say[i] * per_largest, 1e-12)
    if len(precisions):
        own, per_rate = weights if target.reweighted else precisions, 1 / rate
        for i in range(len(z)):
            aims[i] = (
                precisions[i] * (z[i] - f[i] * per_rate) + own[i] * kept * f[i]
            ) * per_largest
    else:
        faded = 1 / rate - kept
        for i in range(len(z)):
            aims[i] = z[i] - faded * f[i]
    return Guide(pack(aims), relative, weights[: len(z) * target.weighted], target.directions)


@inner
def leaf_values(
    rows: np.ndarray,
    ends: np.ndarray,
    z: np.ndarray,
    precisions: np.ndarray,
    reweighted: bool,
    values: np.ndarray,
) -> None:
    """Each leaf's mean of z over its `rows`, or 0 for a leaf that has none."""
    start = 0
    for leaf in range(len(ends)):
        total, weight = 0.0, 0.0 if len(precisions) else float(ends[leaf] - start)
        if len(precisions):
            for i in range(start, ends[leaf]):
                total += precisions[rows[at(i)]] * z[rows[at(i)]]
                weight += precisions[rows[at(i)]]
            if reweighted and ends[leaf] - start < FEW_ROWS:
                weight = max(weight, 0.5)
        else:
            for i in range(start, ends[leaf]):
                total += z[rows[at(i)]]
        values[leaf], start = total / weight if weight else 0.0, ends[leaf]
