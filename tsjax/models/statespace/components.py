"""The state-space form of a level, a slope and a dummy-variable season."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.numerics.arma.differencing import Differencing
from tsjax.numerics.arma.filters import Arma
from tsjax.numerics.arma.likelihood import Integrated
from tsjax.numerics.state_space import Chain, System

# The rounding error times the condition number of the differences' covariance matrix, roughly.
_MOST_ROUNDING = 0.1


class Components(NamedTuple):
    """The state is the level, any slope, and the last `period - 1` seasonal effects."""

    slope: bool
    period: int = 1

    @property
    def count(self) -> int:
        """The number of components, which are the first states."""
        return 1 + self.slope + (self.period > 1)

    @property
    def size(self) -> int:
        """The number of states."""
        return self.slope + self.period

    def advance(self, x: Array) -> Array:
        """The transition, applied to each column of `x` in O(size)."""
        if not self.slope:
            return x
        season = x[2:]
        moved = [-season.sum(0, keepdims=True), season[:-1]] if self.period > 1 else []
        return jnp.concatenate([x[:1] + x[1:2], x[1:2], *moved])

    def chain(self, variances: Array, regression: Array) -> Chain:
        """The model for the irregular's variance then each component's, and offsets (T,)."""
        size, dtype = self.size, regression.dtype
        identity, zeros = jnp.eye(size, dtype=dtype), jnp.zeros(size, dtype)
        loadings = jnp.asarray(np.isin(np.arange(size), (0, 2))[None], dtype)
        disturbance = jnp.diag(jnp.pad(variances[1:], (0, size - self.count)))

        def at(offset: Array) -> System:
            observed = loadings, offset[None], variances[:1]
            return System(self.advance, zeros, disturbance, *observed, identity[: self.count])

        return Chain(at, regression, zeros, 0 * identity, identity)

    @property
    def differencing(self) -> Differencing:
        """The differences that remove all fixed terms."""
        return Differencing((self.period,) + (1,) * self.slope)

    def reduced_form(self, variances: Array) -> Integrated:
        """The series as an ARIMA: each disturbance adds a moving average to the differences."""
        season, step = np.ones(self.period), np.array([1.0, -1.0])
        level = np.convolve(season, step) if self.slope else season
        filters = [np.convolve(level, step), level, season, np.convolve(step, step)]
        table = np.zeros((len(variances), self.size + 1))
        for row, weights in zip(table, filters, strict=False):
            row[: len(weights)] = np.correlate(weights, weights, "full")[len(weights) - 1 :]
        acov = (variances[:, None] * table.astype(variances.dtype)).sum(0)
        arma = Arma(acov[:0], acov[:0], acov, jnp.ones(1, acov.dtype))
        return Integrated(arma, 1, self.differencing)

    def keeps_digits(self, y: Array) -> bool:
        """Whether the reduced form of a series this long is accurate even with a fixed trend."""
        return float(jnp.finfo(y.dtype).eps) * len(y) ** (2 + 2 * self.slope) < _MOST_ROUNDING

    def fixed_terms(self, length: int) -> np.ndarray:
        """Columns (length, size) that span what the components can do without any disturbance."""
        time = np.arange(length)[:, None]
        return np.hstack([time % self.period == np.arange(self.period), time[:, : int(self.slope)]])
