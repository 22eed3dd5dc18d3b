"""Null distributions that are functionals of Brownian motion, computed rather than simulated."""

import functools
from typing import Any

import equinox as eqx
import numpy as np

from tsjax.stats.nulls.distributions import (
    AbstractDistribution,
    ChiSquare,
    FisherF,
    interpolate,
    invert_decreasing,
)

# -zeta(1/2) / sqrt(2 pi): by this many step deviations a walk's maximum falls short of a
# Brownian motion's (Siegmund, 1985).
_OVERSHOOT = 0.5826


class VonMises(AbstractDistribution):
    """The integrated square of a Brownian motion in `dimension` dimensions, less its `trend`.

    It is the limit of the KPSS and Canova-Hansen statistics.
    """

    trend: str = eqx.field(static=True)
    dimension: int = eqx.field(static=True, default=1)

    def pvalue(self, statistic: np.ndarray) -> np.ndarray:
        from scipy import special

        roots, probits = _von_mises_table(self.trend, self.dimension)
        return special.ndtr(-interpolate(np.sqrt(np.maximum(statistic, 0)), roots, probits))

    def critical_value(self, significance: float) -> np.ndarray:
        from scipy import special

        roots, probits = _von_mises_table(self.trend, self.dimension)
        return interpolate(-special.ndtri(significance), probits, roots) ** 2


class SupF(AbstractDistribution):
    """The largest Chow F over the dates left by trimming both ends (Andrews, 1993).

    Two corrections suit the limit to a finite sample: each F is mapped to the chi-square with the
    same p-value, and the boundary is moved out because the dates are discrete.
    """

    df: Any
    df_resid: Any
    trim: float = eqx.field(static=True)

    def pvalue(self, statistic: np.ndarray) -> np.ndarray:
        from scipy import special

        pointwise = FisherF(self.df, self.df_resid).pvalue(statistic)
        radius = np.sqrt(special.chdtri(self.df, np.maximum(pointwise, 1e-300)))
        return special.ndtr(-self._look_up(radius + self._shift(), inverse=False))

    def critical_value(self, significance: float) -> np.ndarray:
        from scipy import special

        radius = self._look_up(-special.ndtri(significance), inverse=True) - self._shift()
        return special.fdtri(self.df, self.df_resid, 1 - ChiSquare(self.df).pvalue(radius**2))

    def _shift(self) -> np.ndarray:
        """The overshoot, averaged over the dates on the clock log(t / (1 - t))."""
        trim, nobs = self.trim, np.maximum(self.df_resid + 2 * self.df, 1)
        mean_step = 4 * (1 - 2 * trim) / np.sqrt(trim * (1 - trim) * nobs) / _duration(trim)
        return _OVERSHOOT * mean_step

    def _look_up(self, x: np.ndarray, inverse: bool) -> np.ndarray:
        found = np.full(np.broadcast_shapes(np.shape(x), np.shape(self.df)), np.nan)
        for df in np.unique(self.df[self.df > 0]):
            table = _crossing_table(int(df), self.trim)
            knots, values = table[::-1] if inverse else table
            found = np.where(self.df == df, interpolate(x, knots, values), found)
        return found


class CusumBound(AbstractDistribution):
    """The largest |W(t)| / (1 + 2t) of a Brownian motion, or the largest |B(t)| of a bridge."""

    bridge: bool = eqx.field(static=True)

    def pvalue(self, statistic: np.ndarray) -> np.ndarray:
        from scipy import special

        if self.bridge:
            return special.kolmogorov(statistic)
        # Reflection in the lines +-a(1 + 2t), summed over the images (Anderson, 1960).
        a = np.maximum(statistic, 0.05)[..., None]
        image = np.arange(-60, 61)
        inside = special.ndtr((3 - 2 * abs(image)) * a) - special.ndtr((-3 - 2 * abs(image)) * a)
        terms = np.where(image == 0, 0, (-1.0) ** image * np.exp(-4 * (image * a) ** 2) * inside)
        return np.clip(2 * special.ndtr(-3 * a[..., 0]) - terms.sum(-1), 0, 1)

    def critical_value(self, significance: float) -> np.ndarray:
        return invert_decreasing(self.pvalue, significance, 0.05, 20)


@functools.cache
def _von_mises_table(trend: str, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Roots of the statistic and their probits, by Imhof's (1961) inversion.

    The functional is a sum of chi-squares, weighted by the eigenvalues of its covariance kernel.
    """
    from scipy import special

    j = np.arange(1, 301)
    if trend == "ct":
        fixed_points = (j[:150] + 0.5) * np.pi  # of the tangent
        for _ in range(20):
            fixed_points = j[:150] * np.pi + np.arctan(fixed_points)
        frequencies = 2 * np.concatenate([j[:150] * np.pi, fixed_points])
    else:
        frequencies = (j - 0.5 * (trend == "n")) * np.pi
    weights = frequencies**-2.0
    mean = dimension * {"n": 1 / 2, "c": 1 / 6, "ct": 1 / 15}[trend]
    largest = 2 * mean + 50 * weights[0]
    node = np.arange(6000) + 0.5
    u = 2 * np.pi / largest * node
    scaled = np.outer(u, weights)
    # The weights left out are so small that only their mean matters.
    phase = dimension * np.arctan(scaled).sum(1) + (mean - dimension * weights.sum()) * u
    amplitude = np.exp(-dimension / 4 * np.log1p(scaled**2).sum(1)) / node
    x = np.geomspace(mean / 40, largest, 600)
    survival = 0.5 + np.sin((phase - np.outer(x, u)) / 2) @ amplitude / np.pi
    accurate = (survival > 1e-9) & (survival < 1 - 1e-6)
    return np.sqrt(x[accurate]), -special.ndtri(survival[accurate])


def _duration(trim: float) -> float:
    return 2 * np.log((1 - trim) / trim)


@functools.cache
def _crossing_table(df: int, trim: float) -> tuple[np.ndarray, np.ndarray]:
    """Radii, and the probits of the chance that the standardised bridge stays within them."""
    from scipy import special

    radii, rates, weights = _absorption_modes(df)
    absorbed = (weights * -np.expm1(-rates * _duration(trim))).sum(1)
    crossing = absorbed + (1 - absorbed) * special.chdtrc(df, radii**2)
    accurate = crossing < 1 - 1e-8
    return radii[accurate], -special.ndtri(crossing[accurate])


@functools.cache
def _absorption_modes(df: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Radii, and for each the rates and weights of the modes in which the bridge reaches it.

    On the clock log(t / (1 - t)) that bridge is an Ornstein-Uhlenbeck process. The diffusion of
    its radius, absorbed at the boundary, is solved by finite volumes.
    """
    from scipy import linalg, special

    cells = 160
    radii = np.linspace(*np.sqrt(special.chdtri(df, [0.99, 1e-10])), num=80)
    rates, weights = np.empty((2, len(radii), cells))
    for i, radius in enumerate(radii):
        r = np.linspace(0, radius, 2 * cells + 1)[1:]  # centres and outer faces in turn
        log_density = (df - 1) * np.log(r) - r**2 / 2
        density = np.exp(log_density - log_density.max())
        mass, flux = density[::2], density[1::2] / (2 * (radius / cells) ** 2)
        outflow = flux + np.append(0, flux[:-1])
        outflow[-1] += flux[-1]  # the boundary is half a cell away
        root = np.sqrt(mass)
        rates[i], modes = linalg.eigh_tridiagonal(outflow / mass, -flux[:-1] / root[:-1] / root[1:])
        weights[i] = (root @ modes) ** 2 / mass.sum()
    return radii, rates, weights
