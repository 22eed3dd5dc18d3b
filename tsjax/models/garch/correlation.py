"""The recursion of DCC, and the densities of correlated innovations.

    Q[t] = (1 - sum(alpha) - sum(beta)) correlation + sum(alpha[i] z z'[t-i]) + sum(beta[j] Q[t-j])

and R[t] is Q[t] scaled to a unit diagonal. The state, (max(p, q), k, k), holds what the past has
added to `correlation` in each of the next values of Q.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from tsjax.numerics import dense
from tsjax.numerics.gaussian import LOG_2PI
from tsjax.numerics.polynomials import resize


class Dynamics(NamedTuple):
    """The parameters of the recursion."""

    alpha: Array
    beta: Array
    correlation: Array

    def at_rest(self) -> Array:
        """The state before the sample, where Q and z z' both equal `correlation`."""
        size = max(len(self.alpha), len(self.beta))
        return jnp.zeros((size, *self.correlation.shape), self.correlation.dtype)

    def current(self, state: Array) -> Array:
        """R at the time point that comes next."""
        return normalize(self.correlation + state[0])

    def advance(self, state: Array, product: Array) -> Array:
        """The state after a time point at which z z' is `product`."""
        alpha, beta = (resize(x, len(state))[:, None, None] for x in (self.alpha, self.beta))
        later = jnp.concatenate([state[1:], jnp.zeros_like(state[:1])])
        return later + alpha * (product - self.correlation)[None] + beta * state[:1]

    def filter(
        self, z: Array, counted: Array, gaps: bool, show: Callable[..., Any] | None = None
    ) -> tuple[Array, Any]:
        """The last state and R (T, k, k), for `z` (T, k) with zeros where not `counted`.

        If given, `show(R, z, counted)` of each row is kept in place of R.
        """

        def step(state: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Any]:
            z, seen, started = row
            product = _expected_product(self.current(state), z, seen) if gaps else jnp.outer(z, z)
            kept = state[0] if show is None else show(self.current(state), z, seen)
            return jnp.where(started, self.advance(state, product), state), kept

        started = jnp.arange(len(z)) >= jnp.argmax(counted.any(1))
        state, kept = lax.scan(step, self.at_rest(), (z, counted, started))
        return state, jax.vmap(normalize)(self.correlation[None] + kept) if show is None else kept

    def forecast(self, state: Array, h: int) -> Array:
        """R (h, k, k), with each future z z' replaced by the R of its own step."""

        def step(state: Array, _: None) -> tuple[Array, Array]:
            current = self.current(state)
            return self.advance(state, current), current

        return lax.scan(step, state, length=h)[1]

    def correlate(self, state: Array, shocks: Array) -> Array:
        """z (h, k) from uncorrelated `shocks`, through the Cholesky factor of each R."""

        def step(state: Array, shock: Array) -> tuple[Array, Array]:
            z = dense.cholesky(self.current(state)) @ shock
            return self.advance(state, jnp.outer(z, z)), z

        return lax.scan(step, state, shocks)[1]


def normalize(cov: Array) -> Array:
    """The correlation matrix of `cov`."""
    scale = lax.rsqrt(jnp.diagonal(cov))
    return jnp.where(jnp.eye(len(cov), dtype=bool), 1, cov * jnp.outer(scale, scale))


def _observed_block(correlation: Array, seen: Array) -> Array:
    """The block that is `seen`, with the identity elsewhere."""
    identity = jnp.eye(len(seen), dtype=correlation.dtype)
    return jnp.where(seen[:, None] & seen[None], correlation, identity)


def _expected_product(correlation: Array, z: Array, seen: Array) -> Array:
    """E[z z'] given the entries that are `seen`, as under a normal distribution."""
    rows = jnp.where(seen[:, None], correlation, 0)
    weights = dense.solve(_observed_block(correlation, seen), rows)
    filled = z @ weights
    return jnp.outer(filled, filled) + correlation - rows.T @ weights


@jax.custom_jvp
def _volume_and_distance(cov: Array, z: Array) -> tuple[Array, Array]:
    """Half the log determinant of `cov`, and z' inverse(cov) z."""
    factor = dense.cholesky(cov)
    white = dense.solve_triangular(factor, z, lower=True)
    return jnp.log(jnp.diagonal(factor)).sum(), (white**2).sum()


@_volume_and_distance.defjvp
def _volume_and_distance_jvp(primals: Any, tangents: Any) -> Any:
    (cov, z), (d_cov, d_z) = primals, tangents
    precision = dense.inverse(cov)
    pull = (precision * z[None]).sum(1)
    d_distance = 2 * (pull * d_z).sum() - (pull[:, None] * d_cov * pull[None]).sum()
    return _volume_and_distance(cov, z), ((precision * d_cov).sum() / 2, d_distance)


def log_density(correlation: Array, z: Array, seen: Array, nu: Array | None) -> Array:
    """The log density of the `seen` entries of `z`: normal, or a t with unit variances."""
    volume, distance = _volume_and_distance(_observed_block(correlation, seen), z)
    count = seen.sum().astype(z.dtype)
    if nu is None:
        return -volume - (count * LOG_2PI + distance) / 2
    peak = gammaln((nu + count) / 2) - gammaln(nu / 2) - count / 2 * jnp.log(math.pi * (nu - 2))
    return peak - volume - (nu + count) / 2 * jnp.log1p(distance / (nu - 2))


def to_correlation(free: Array, size: int) -> Array:
    """A correlation matrix from the entries below the unit diagonal of a triangular factor."""
    factor = jnp.eye(size, dtype=free.dtype).at[jnp.tril_indices(size, -1)].set(jnp.sinh(free))
    return normalize(factor @ factor.T)


def from_correlation(correlation: Array) -> Array:
    """The inverse of `to_correlation`; NaN unless `correlation` is a correlation matrix."""
    factor = dense.cholesky(correlation)
    free = jnp.arcsinh(factor / jnp.diagonal(factor)[:, None])[jnp.tril_indices(len(factor), -1)]
    tolerance = float(jnp.finfo(free.dtype).eps) ** 0.5
    faults = jnp.abs(correlation - normalize(correlation.T)).max()
    return jnp.where(faults <= tolerance, free, jnp.nan)
