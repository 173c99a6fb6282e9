"""Made-up rows on which a model of the feature a and one of the feature b are equally good.

They are so by symmetry, if the second model is the first with its column renamed.
"""

import numpy as np
from scipy.signal import lfilter

KINDS: dict[str, dict[str, str]] = {
    "independent rows": {},
    "heavy tails": {},
    "copied rows": {},
    "two classes": {},
    "weights": {"weight": "w"},
    "groups": {"group": "g"},
    "uneven groups": {"group": "g"},
    "time": {"time": "t"},
    "groups, time and weights": {"group": "g", "time": "t", "weight": "w"},
}


def draw(kind: str, n: int, rng: np.random.Generator, edge: float = 1.0) -> dict[str, np.ndarray]:
    """`edge` is how much more a matters than b."""
    roles, count = KINDS[kind], max(n // 20, 4)
    shares = rng.lognormal(0, "uneven" in kind, count)
    groups, x = rng.choice(count, n, p=shares / shares.sum()), rng.standard_normal((2, n))
    slopes = np.ones((2, n)) * [[edge], [1]]
    if "group" in roles:
        slopes += 0.7 * rng.standard_normal((2, count))[:, groups]
    if "time" in roles:  # They wander, over about a twentieth of the rows.
        memory = np.exp(-20 / n)
        shocks = rng.standard_normal((2, 2 * n)) * 0.7 * np.sqrt(1 - memory**2)
        slopes += lfilter([1], [1, -memory], shocks)[:, n:]
    noise = rng.standard_t(2.5, n) if kind == "heavy tails" else rng.standard_normal(n)
    y = (slopes * x).sum(axis=0) + noise
    table = {"a": x[0], "b": x[1], "g": groups, "t": np.arange(n), "w": rng.lognormal(0, 1, n)}
    table["y"] = 1.0 * (y > 0) if kind == "two classes" else y
    rows = np.arange(n) // 4 if kind == "copied rows" else np.arange(n)
    return {name: values[rows] for name, values in table.items()}
