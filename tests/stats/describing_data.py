"""Series and R's answers for the tests of the descriptive statistics."""

import json
from pathlib import Path

import numpy as np

import tsjax as tj

R = json.loads((Path(__file__).parents[1] / "fixtures" / "describing.json").read_text())
AIR, HURON, NILE, LYNX = map(tj.datasets.load, ("air_passengers", "lake_huron", "nile", "lynx"))
GAPPY = np.where(np.isin(np.arange(len(HURON)), [9, 10, 39, 76]), np.nan, HURON)


def close(found, expected, tolerance=1e-9):
    """Agreement to `tolerance` times the largest expected value, with NaN in the same places."""
    expected = np.array(expected, float)
    assert np.shape(found) == expected.shape
    np.testing.assert_allclose(found, expected, 0, tolerance * np.nanmax(abs(expected)))
