"""A series with seasons of 5 and 12 steps, and what R makes of it."""

import json
from pathlib import Path

import numpy as np

R = json.loads((Path(__file__).parents[1] / "fixtures" / "seasonal.json").read_text())
Y = np.array(R["y"])


def with_gaps(y):
    y = y.copy()
    y[[40, 41, 77, -9, -1]] = np.nan
    return y


def later(y, steps=7):
    return np.concatenate([np.full(steps, np.nan), y])
