"""An ARMA mean: one-step errors, conditional on the first values, and its forecast dynamics.

The state, (r,), holds what the past has contributed to each of the next r predictions. Without
gaps it is known exactly. After a gap it is not, and a Kalman filter, which takes the innovation
variance as constant across the gap, widens the next few predictions.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.polynomials import resize


class ArmaState(NamedTuple):
    """The state, and its covariance in units of the innovation variance."""

    mean: Array
    cov: Array


class Arma(NamedTuple):
    """AR and MA coefficients with R's signs, padded to one length r >= 1."""

    ar: Array
    ma: Array

    @classmethod
    def padded(cls, ar: Array, ma: Array) -> "Arma":
        """From coefficients of any lengths."""
        size = max(len(ar), len(ma), 1)
        return cls(resize(ar, size), resize(ma, size))

    def at_rest(self) -> ArmaState:
        """The state before any data."""
        return ArmaState(jnp.zeros_like(self.ar), jnp.zeros(2 * self.ar.shape, self.ar.dtype))

    def transition(self, state: Array) -> Array:
        """The state, (r, ...), one step later if nothing new happens."""
        later = jnp.concatenate([state[1:], jnp.zeros_like(state[:1])])
        return later + self.ar.reshape(-1, *[1] * (state.ndim - 1)) * state[:1]

    def carry(self, cov: Array) -> Array:
        """A covariance of the state, one step later if nothing new happens."""
        return self.transition(self.transition(cov).T)

    def _learn(self, cov: Array, seen: Array | bool) -> tuple[Array, Array, Array]:
        """The next covariance, the gain, and the error's variance over the innovation's."""
        impact, inflation = self.ar + self.ma, 1 + cov[0, 0]
        gain = (self.transition(cov[0]) + impact) / inflation
        learned = jnp.where(seen, inflation * jnp.outer(gain, gain), 0)
        cov = self.carry(cov) + jnp.outer(impact, impact) - learned
        return 0.5 * (cov + cov.T), gain, inflation  # an explosive root would magnify asymmetry

    def observe(
        self, state: ArmaState, value: Array, started: Array | bool, seen: Array | bool | None
    ) -> tuple[ArmaState, Array, Array]:
        """The next state, the prediction of a zero-mean `value`, and its variance ratio.

        Until `started`, values only fill the lags. `seen` is None if there are no gaps; the
        covariance is then left alone.
        """
        prediction, moved = state.mean[0], self.transition(state.mean)
        if seen is None:
            gain = jnp.where(started, self.ar + self.ma, self.ar)
            after = state._replace(mean=moved + gain * (value - prediction))
            return after, prediction, jnp.ones_like(prediction)
        cov, gain, inflation = self._learn(state.cov, seen)
        mean = moved + jnp.where(started, gain, self.ar) * jnp.where(seen, value - prediction, 0)
        return ArmaState(mean, jnp.where(started, cov, 0)), prediction, inflation

    def filter(
        self, values: Array, started: Array, seen: Array | None
    ) -> tuple[ArmaState, Array, Array]:
        """`observe` for each of `values` (T,): the last state, the predictions and the ratios."""

        def step(state: ArmaState, row: Any) -> tuple[ArmaState, Any]:
            state, *shown = self.observe(state, *row)
            return state, shown

        state, (predictions, inflation) = lax.scan(step, self.at_rest(), (values, started, seen))
        return state, predictions, inflation

    def ahead(self, state: ArmaState, h: int) -> tuple[Array, Array, Array]:
        """Forecasts (h,), and each innovation's effect on the state (h, r) and the value (h,)."""

        def step(state: ArmaState, _: None) -> tuple[ArmaState, tuple[Array, Array, Array]]:
            cov, gain, inflation = self._learn(state.cov, True)
            spread = jnp.sqrt(inflation)
            return ArmaState(self.transition(state.mean), cov), (
                state.mean[0],
                gain * spread,
                spread,
            )

        return lax.scan(step, state, length=h)[1]
