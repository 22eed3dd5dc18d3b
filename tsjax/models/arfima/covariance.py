"""The autocovariances of an ARFIMA process, as the output of a linear recursion of fixed size.

Those of fractional noise are a mixture of exponentials. For k >= 1,

    gamma(k) = sin(pi d) / pi * integral over s > 0 of exp(-k s) (2 sinh(s / 2))**(-2 d) ds.

The trapezoidal rule in log(s) converges geometrically: 80 terms give about ten digits at every lag
up to a million. An ARMA filter only reweights the terms, so no sum over its weights is cut short
and no root is needed. With this form a filter costs O(T), against O(T**2) for Durbin-Levinson.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from tsjax.numerics import dense
from tsjax.numerics.polynomials import autoregress, lagged_products, resize, with_leading_one

TERMS = 80
_SPACING = 1 / 3
_RATES = np.exp(4.2 - _SPACING * np.arange(TERMS - 1))


class FractionalNoise(NamedTuple):
    """gamma(0) is `variance`, and gamma(k) is sum(weights * exp(-k * rates))."""

    variance: Array
    weights: Array
    rates: Array

    def powers(self, lags: np.ndarray) -> Array:
        """Each term's decay over each of `lags`, (len(lags), TERMS)."""
        return jnp.exp(-jnp.outer(jnp.asarray(lags, self.rates.dtype), self.rates))


class Covariances(NamedTuple):
    """gamma(k), for unit innovation variance, is the first entry of `advance` k times on `start`.

    A state holds the next few autocovariances, then the terms of the mixture that drives them.
    """

    start: Array
    feedback: Array  # how the entries of a state add up to the next autocovariance
    decay: Array

    def advance(self, states: Array) -> Array:
        """The columns of `states`, (size, n), one lag later."""
        newest = (self.feedback[:, None] * states).sum(0, keepdims=True)
        return jnp.concatenate([states[1:-TERMS], newest, self.decay[:, None] * states[-TERMS:]])


def arfima_covariances(d: Array, ar: Array, ma: Array) -> Covariances:
    """The recursion for -1/2 < d < 1/2 and a stationary `ar`."""
    p, q = len(ar), len(ma)
    window = max(p, q + 1)
    noise = fractional_noise(d)
    powers = noise.powers(np.arange(window + q + 1))
    theta = with_leading_one(ma)

    # Let w be the fractional noise, and u be w after the AR filter alone. Then cross(k), which is
    # Cov(w[t], u[t - k]), is a mixture for k >= 1, and follows from a recursion below that.
    filtered = noise.weights / (1 - ar @ powers[1 : p + 1])
    ahead = powers[1:] @ filtered
    of_noise = jnp.append(noise.variance, powers[1 : q + 1] @ noise.weights)
    cross = jnp.concatenate([autoregress(ar, of_noise + _carried(ar, ahead, q))[::-1], ahead])

    # gamma(k) - ar[0] gamma(k - 1) - ... is `cross` smoothed by the MA's autocovariances.
    lags, offsets = np.arange(window + 1), np.arange(-q, q + 1)
    drive = cross[q + lags[:, None] + offsets] @ lagged_products(theta, q + 1)[np.abs(offsets)]
    if p:
        picks = np.abs(lags[:, None] - np.arange(1, p + 1))[:, None] == lags[None, :, None]
        system = jnp.eye(window + 1, dtype=d.dtype) - jnp.where(picks, ar[None, None], 0).sum(2)
        drive = dense.solve(system, drive)

    gain = (theta @ powers[: q + 1]) * (theta[::-1] @ powers[: q + 1])
    return Covariances(
        start=jnp.concatenate([drive[:window], filtered * gain * powers[window - q]]),
        feedback=jnp.pad(resize(ar, window)[::-1], (0, TERMS), constant_values=1),
        decay=powers[1],
    )


def _carried(ar: Array, ahead: Array, q: int) -> Array:
    """What cross(1), cross(2), ... add to the recursion for cross(0), ..., cross(-q)."""
    p = len(ar)
    return jnp.pad(ar, (0, q))[np.arange(q + 1)[:, None] + np.arange(p)] @ ahead[:p]


def fractional_noise(d: Array) -> FractionalNoise:
    """The mixture for -1/2 < d < 1/2."""
    rates, log_gains = (jnp.asarray(x, d.dtype) for x in (_RATES, np.log(2 * np.sinh(_RATES / 2))))
    weights = jnp.sin(jnp.pi * d) / jnp.pi * _SPACING * rates * jnp.exp(-2 * d * log_gains)
    # The slower terms are a geometric series. One term takes their total weight and mean rate.
    mass, moment = jnp.expm1(_SPACING * (1 - 2 * d)), jnp.expm1(_SPACING * (2 - 2 * d))
    logs = gammaln(jnp.stack([1 - 2 * d, 1 - d]))
    return FractionalNoise(
        variance=jnp.exp(logs[0] - 2 * logs[1]),
        weights=jnp.append(weights, weights[-1] / mass),
        rates=jnp.append(rates, rates[-1] * mass / moment),
    )
