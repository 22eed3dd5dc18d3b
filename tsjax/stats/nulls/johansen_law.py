"""The limiting distributions of Johansen's statistics, tabulated by scripts/johansen_table.py."""

from typing import Any

import equinox as eqx
import numpy as np

from tsjax.stats.nulls.distributions import AbstractDistribution, interpolate
from tsjax.stats.nulls.tabulated import load_table

MOST_VARIABLES = 12


class JohansenLaw(AbstractDistribution):
    """The limit of the trace statistic, or else the largest eigenvalue's, with `trends` = k - r.

    Between the quantiles, and past them, the statistic's cube root is linear in the probit.
    """

    trends: Any
    deterministic: str = eqx.field(static=True)
    trace: bool = eqx.field(static=True)

    def pvalue(self, statistic: np.ndarray) -> np.ndarray:
        from scipy import special

        return special.ndtr(-interpolate(np.cbrt(np.maximum(statistic, 0)), *self._knots()))

    def critical_value(self, significance: float) -> np.ndarray:
        from scipy import special

        roots, probits = self._knots()
        return interpolate(-special.ndtri(significance), probits, roots) ** 3

    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy import special

        table, trends = load_table("johansen"), np.asarray(self.trends, int)
        quantiles = table[f"{'trace' if self.trace else 'max_eigen'} {self.deterministic}"][
            trends - 1
        ]
        if self.deterministic in ("constant", "trend"):
            # One common trend is then deterministic, and the limit is exactly chi-square.
            exact = special.chdtri(1, table["probabilities"])
            quantiles = np.where(trends[..., None] == 1, exact, quantiles)
        roots = np.where(trends[..., None] > 0, np.cbrt(quantiles), np.nan)
        return roots, -special.ndtri(table["probabilities"])
