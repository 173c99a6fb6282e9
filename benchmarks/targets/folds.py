from pathlib import Path

import numpy as np
import pandas as pd

Part = tuple[pd.DataFrame, pd.Series]


def split(path: Path, seed: int) -> tuple[Part, Part]:
    """Four fifths of a table and the rest. Five seeds in a row are the folds of one shuffle."""
    frame = pd.read_csv(path)
    held = np.random.default_rng(seed // 5).permutation(len(frame)) % 5 == seed % 5
    train, test = ((part.iloc[:, :-1], part.iloc[:, -1]) for part in (frame[~held], frame[held]))
    return train, test


def geometric_mean(values: np.ndarray) -> float:
    return float(np.exp(np.log(values).mean()))
