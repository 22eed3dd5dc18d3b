"""Maps from the real line into a parameter's domain.

A bounded parameter has two maps. `OPEN` (tanh) is a bijection, as samplers need. `FOLDED` (sine)
reaches the bounds at finite points, where an optimum on the boundary is an ordinary quadratic
minimum: an optimiser converges there in a few steps, not by creeping towards infinity.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from tsjax.numerics.polynomials import ar_to_pacf, pacf_to_ar

# A parameter closer than this to a bound, as a share of its range, is flagged.
BOUNDARY_MARGIN = 1e-3


class Squash(NamedTuple):
    """A map from the real line into (-1, 1), and its inverse, which is NaN outside."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]

    def to_interval(self, free: Array, low: Array | float, high: Array | float) -> Array:
        """A value strictly between `low` and `high`."""
        return low + (high - low) * 0.5 * (1 + self.forward(free))

    def from_interval(self, value: Array, low: Array | float, high: Array | float) -> Array:
        """The inverse of `to_interval`."""
        return self.inverse(2 * (value - low) / (high - low) - 1)

    def to_stationary(self, free: Array) -> Array:
        """Coefficients of a stationary AR polynomial; negated, those of an invertible MA."""
        return pacf_to_ar(self.forward(free))

    def from_stationary(self, ar: Array) -> Array:
        """The inverse of `to_stationary`."""
        return self.inverse(ar_to_pacf(ar))


def _reach(x: Array, share: float) -> float:
    """Just under 1, so that rounding never puts a value on its bound."""
    return 1 - share * (1e-6 if x.dtype == jnp.float64 else 1e-4)


def _unfold(value: Array) -> Array:
    inside = jnp.clip(value / _reach(value, 1), -1, 1)
    return jnp.where(jnp.abs(value) <= 1, jnp.arcsin(inside), jnp.nan)


OPEN = Squash(lambda x: _reach(x, 0.01) * jnp.tanh(x), lambda v: jnp.arctanh(v / _reach(v, 0.01)))
FOLDED = Squash(lambda x: _reach(x, 1) * jnp.sin(x), _unfold)


def near_bounds(value: Array, low: Array | float, high: Array | float) -> Array:
    """Whether `value` is at either end of its range."""
    return jnp.minimum(value - low, high - value) <= BOUNDARY_MARGIN * (high - low)


def near_unit_root(ar: Array) -> Array:
    """For each coefficient, whether its AR polynomial is at the edge of stationarity."""
    inside = jnp.abs(ar_to_pacf(ar)) < 1 - BOUNDARY_MARGIN
    return jnp.full(ar.shape, ~inside.all())
