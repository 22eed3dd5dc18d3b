"""An ARMA mean: one-step errors, conditional on the first values, and its forecast dynamics.

The state, (r,), holds what the past has contributed to each of the next r predictions. Without
gaps it is known exactly. After a gap it is not, and a Kalman filter, which takes the innovation
variance as constant across the gap, widens the next few predictions.
"""

from typing import NamedTuple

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
        return self.carry(cov) + jnp.outer(impact, impact) - learned, gain, inflation

    def filter(
        self, values: Array, started: Array, seen: Array | None
    ) -> tuple[ArmaState, Array, Array]:
        """The last state, the predictions of zero-mean `values` (T,), and their variance ratios.

        Until `started`, values only fill the lags. `seen` is None if there are no gaps.
        """

        def exact(state: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            value, started = row
            gain = self.ar + jnp.where(started, self.ma, 0)
            return self.transition(state) + gain * (value - state[0]), state[0]

        def uncertain(
            state: ArmaState, row: tuple[Array, Array, Array]
        ) -> tuple[ArmaState, tuple[Array, Array]]:
            value, started, seen = row
            cov, gain, inflation = self._learn(state.cov, seen)
            error = jnp.where(seen, value - state.mean[0], 0)
            mean = self.transition(state.mean) + jnp.where(started, gain, self.ar) * error
            return ArmaState(mean, jnp.where(started, cov, 0)), (state.mean[0], inflation)

        rest = self.at_rest()
        if seen is None:
            last, predictions = lax.scan(exact, rest.mean, (values, started))
            return ArmaState(last, rest.cov), predictions, jnp.ones_like(values)
        state, (predictions, inflation) = lax.scan(uncertain, rest, (values, started, seen))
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
