"""Finite-sample null distributions of unit-root statistics, from response surfaces.

The tables in tables/ are written by scripts/unit_root_tables.py. The 1%, 5% and 10% points of
the Dickey-Fuller tau are those of MacKinnon (2010), "Critical values for cointegration tests", and
those of DF-GLS are from Kevin Sheppard's arch package.
"""

import functools
import json
from importlib import resources
from typing import Any

import equinox as eqx
import numpy as np

from tsjax.stats.nulls.distributions import AbstractDistribution, Tail, interpolate

FEWEST_ROWS = 8
HEGY_PERIODS = (2, 3, 4, 5, 6, 7, 12, 24)


class Tabulated(AbstractDistribution):
    """Quantiles that are polynomials in `length ** -power`, joined by lines in probits."""

    length: Any
    table: str = eqx.field(static=True)
    row: str = eqx.field(static=True)
    tail: Tail = eqx.field(static=True)
    power: float = eqx.field(static=True, default=1)

    def pvalue(self, statistic: np.ndarray) -> np.ndarray:
        from scipy import special

        quantiles, probits = self._knots()
        if self.tail == "lower":
            return special.ndtr(interpolate(statistic, quantiles, probits))
        # An F statistic's root is nearly linear in the probit, which suits the far tail.
        return special.ndtr(-interpolate(_root(statistic), _root(quantiles), probits))

    def critical_value(self, significance: float) -> np.ndarray:
        from scipy import special

        quantiles, probits = self._knots()
        if self.tail == "lower":
            return interpolate(special.ndtri(significance), probits, quantiles)
        return interpolate(-special.ndtri(significance), probits, _root(quantiles)) ** 2

    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy import special

        table = load_table(self.table)
        surface = table[self.row]
        reciprocal = 1 / np.where(self.length > 0, self.length, np.nan) ** self.power
        quantiles = reciprocal[..., None] ** np.arange(surface.shape[1]) @ surface.T
        # Noise or rounding may put neighbours in the far tails out of order, or tie them.
        floor = 0 if self.tail == "upper" else -np.inf
        quantiles = np.sort(np.maximum(quantiles, floor)) + 1e-13 * np.arange(len(surface))
        return quantiles, special.ndtri(table["probabilities"])


@functools.cache
def load_table(name: str) -> dict[str, np.ndarray]:
    """The rows of a file in tables/, by name."""
    text = resources.files("tsjax.stats.nulls").joinpath("tables", f"{name}.json").read_text()
    return {key: np.array(values) for key, values in json.loads(text).items()}


def _root(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(values, 0))
