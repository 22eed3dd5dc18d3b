"""The distributions behind Bai and Perron's tests of several breaks, and of a break's date."""

from typing import Any

import equinox as eqx
import numpy as np

from tsjax.stats.nulls.brownian import SupF
from tsjax.stats.nulls.distributions import (
    AbstractDistribution,
    ChiSquare,
    FisherF,
    interpolate,
    invert_decreasing,
)
from tsjax.stats.nulls.tabulated import load_table

# By the shortest regime's share of the rows, as in Bai and Perron (2003).
MOST_BREAKS = {0.05: 9, 0.1: 8, 0.15: 5, 0.2: 3, 0.25: 2}


def surface_terms(coefficients: np.ndarray, nobs: np.ndarray) -> np.ndarray:
    """The terms (..., 6) in which scripts/bai_perron_table.py expands each quantile."""
    a, b = np.broadcast_arrays(np.maximum(coefficients, 1) ** -0.5, np.maximum(nobs, 1) ** -0.5)
    return np.stack([np.ones_like(a), a, a * a, b, a * b, b * b], -1)


class SupFOfPartitions(AbstractDistribution):
    """The largest F for so many `breaks` against none; or with `up_to`, for any number up to it.

    `df` coefficients change at each break. The table is for a known variance, so an F is first
    mapped to the chi-square with the same p-value.
    """

    df: Any
    nobs: Any
    trim: float = eqx.field(static=True)
    breaks: int = eqx.field(static=True)
    up_to: bool = eqx.field(static=True, default=False)

    def pvalue(self, statistic: np.ndarray) -> np.ndarray:
        from scipy import special

        law = self._pointwise()
        square = special.chdtri(law.df, np.maximum(law.pvalue(statistic), 1e-300))
        return special.ndtr(
            -interpolate(np.sqrt(square * self.df / self._changes()), *self._knots())
        )

    def critical_value(self, significance: float) -> np.ndarray:
        from scipy import special

        (roots, probits), law = self._knots(), self._pointwise()
        root = interpolate(-special.ndtri(significance), probits, roots)
        pointwise = ChiSquare(law.df).pvalue(root**2 * self._changes() / np.maximum(self.df, 1))
        return special.fdtri(law.df, law.df_resid, 1 - pointwise)

    def _changes(self) -> np.ndarray:
        # The largest of all is usually that for one break.
        return np.maximum(self.df, 1) * (1 if self.up_to else self.breaks)

    def _pointwise(self) -> FisherF:
        return FisherF(self._changes(), self.nobs - self.df - self._changes())

    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy import special

        table = load_table("bai_perron")
        surface = table[f"{'udmax' if self.up_to else 'sup_f'} {self.trim} {self.breaks}"]
        roots = surface_terms(self.df, self.nobs) @ surface.T + np.sqrt(self.df)[..., None]
        return np.sort(roots), special.ndtri(table["probabilities"])


class SupFOfRegimes(AbstractDistribution):
    """The largest Chow F within regimes of so many `rows` (..., regimes), which are independent.

    Each is searched over the dates that leave `shortest` rows on both sides.
    """

    df: Any
    rows: Any
    shortest: Any

    def pvalue(self, statistic: np.ndarray) -> np.ndarray:
        statistic, df, shortest, rows = np.broadcast_arrays(
            *(np.asarray(x)[..., None] for x in (statistic, self.df, self.shortest)), self.rows
        )
        searched = (rows >= 2 * shortest) & (shortest > 0)
        trims = np.clip(np.round(shortest / np.maximum(rows, 1), 2), 0.01, 0.49)
        each = np.zeros(rows.shape)
        for trim in np.unique(trims[searched]).tolist():
            some = searched & (trims == trim)
            each[some] = SupF(df[some], rows[some] - 2 * df[some], trim).pvalue(statistic[some])
        with np.errstate(divide="ignore"):
            return np.where(searched.any(-1), -np.expm1(np.log1p(-each).sum(-1)), np.nan)

    def critical_value(self, significance: float) -> np.ndarray:
        return np.exp(invert_decreasing(lambda x: self.pvalue(np.exp(x)), significance, -5, 15))


def date_error_quantile(probability: float, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """A quantile of an estimated break date less the true one, in rows (Bai, 1997).

    `before` and `after`, (..., 2), hold each regime's error variance, and the mean square of the
    change in the regression function over its rows.
    """

    def tail(distance: np.ndarray, near: np.ndarray, far: np.ndarray) -> np.ndarray:
        """The chance of a date more than `distance` rows into the `near` regime."""
        from scipy import special

        x, ratio = distance * near[..., 1] / near[..., 0], near[..., 0] / far[..., 0]
        # The scaled error function stands for a huge exponential times a tiny normal tail.
        crossing = special.erfcx((0.5 + ratio) * np.sqrt(x / 2)) / 2 * np.exp(-x / 8)
        return (
            (x / 2 - 2 + (1 + 2 * ratio) ** 2 / (ratio * (1 + ratio))) * special.ndtr(-(x**0.5) / 2)
            - np.sqrt(x / (2 * np.pi)) * np.exp(-x / 8)
            - (1 + 2 * ratio) / (ratio * (1 + ratio)) * crossing
        )

    sign, sides = (-1, (before, after)) if probability < 0.5 else (1, (after, before))
    chance = min(probability, 1 - probability)
    with np.errstate(all="ignore"):
        found = invert_decreasing(lambda x: tail(np.exp(x), *sides), chance, -40, 40)
    return sign * np.exp(found)
