"""The limiting distributions of Johansen's statistics, as gamma distributions.

The response surfaces for their means and variances are those of Doornik (1998), "Approximations
to the asymptotic distributions of cointegration tests", Journal of Economic Surveys 12(5), as
tabulated in gretl.
"""

from typing import Any

import equinox as eqx
import numpy as np

from tsjax.stats.distributions import AbstractDistribution

MOST_VARIABLES = 12

# For n common trends, the mean's and then the variance's coefficients of
# n², n, sqrt(n), 1, [n = 1] and [n = 2].
_TRACE = {
    "none": [(2, -1.00, 0, 0.07, 0.07, 0), (3, -0.33, 0, -0.55, 0, 0)],
    "restricted_constant": [(2, 2.01, 0, 0, 0.06, 0.05), (3, 3.60, 0, 0.75, -0.40, -0.30)],
    "constant": [(2, 1.05, 0, -1.55, -0.50, -0.23), (3, 1.80, 0, 0, -2.80, -1.10)],
    "restricted_trend": [(2, 4.05, 0, 0.50, -0.23, -0.07), (3, 5.70, 0, 3.20, -1.30, -0.50)],
    "trend": [(2, 2.85, 1.35, -5.10, -0.10, -0.06), (3, 4.00, 0, 0.80, -5.80, -2.66)],
}
_MAX_EIGEN = {
    "none": [
        (0, 6.0019, -2.7764, -2.7558, 0.67185, 0.1149),
        (0, 1.8806, 14.714, -15.499, 1.1136, 0.070508),
    ],
    "restricted_constant": [
        (0, 5.9498, -2.3669, 0.43402, 0.04836, 0.018198),
        (0, 2.2231, 12.058, -7.9064, 0.58592, -0.034324),
    ],
    "constant": [
        (0, 5.8271, -1.5666, -1.6487, -1.6118, -0.25949),
        (0, 2.0785, 13.074, -9.7846, -3.368, -0.24528),
    ],
    "restricted_trend": [
        (0, 5.8658, -1.7552, 2.5595, -0.34443, -0.077991),
        (0, 1.9955, 12.841, -5.5428, 1.2425, 0.41949),
    ],
    "trend": [
        (0, 5.6364, -0.21447, -0.90531, -3.5166, -0.47966),
        (0, 2.0899, 12.393, -5.3303, -7.1523, -0.2526),
    ],
}


class JohansenLaw(AbstractDistribution):
    """The limit of the trace statistic, or else the largest eigenvalue's, with `trends` = k - r."""

    trends: Any
    deterministic: str = eqx.field(static=True)
    trace: bool = eqx.field(static=True)

    def pvalue(self, statistic: np.ndarray) -> np.ndarray:
        from scipy import special

        shape, scale = self._gamma()
        return special.gammaincc(shape, np.maximum(statistic, 0) / scale)

    def critical_value(self, significance: float) -> np.ndarray:
        from scipy import special

        shape, scale = self._gamma()
        return special.gammainccinv(shape, significance) * scale

    def _gamma(self) -> tuple[np.ndarray, np.ndarray]:
        n = np.where(self.trends > 0, self.trends, np.nan)[..., None]
        terms = np.concatenate([n**2, n, n**0.5, n**0, n == 1, n == 2], axis=-1)
        trace, largest = (terms @ np.transpose(x[self.deterministic]) for x in (_TRACE, _MAX_EIGEN))
        # With one common trend, the two statistics are the same.
        mean, variance = np.moveaxis(np.where(self.trace | (n == 1), trace, largest), -1, 0)
        return mean**2 / variance, variance / mean
