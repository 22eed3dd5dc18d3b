"""Kalman filters for the likelihood alone, each as one time step that suits a lane kernel.

A step has no inner loop and no linear algebra: products are broadcast sums, and matrices are
factored by a few rank-one updates. Both filters start from the stationary distribution.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.numerics.factor_entries import centred, entries, factor_step
from tsjax.numerics.gaps import split_missing
from tsjax.numerics.gaussian import LOG_2PI
from tsjax.numerics.lag_matrices import companion, state_covariance, transition, with_lags
from tsjax.numerics.scans import scan_in_blocks
from tsjax.numerics.state_space import product, stationary_covariance
from tsjax.numerics.steps import summed_scan

_MOST_WRITTEN_OUT = 6  # entries of a factor model's state; the code grows with their cube


class Recursion(NamedTuple):
    """A filter: `step(state, row)` gives the next state and minus twice the row's log density."""

    step: Callable[[Any, Any], tuple[Any, Array]]
    state: Any
    rows: Any

    def terms(self) -> Array:
        """Each row's log density (T,), with derivatives of every order."""
        return -0.5 * scan_in_blocks(self.step, self.state, self.rows)[1]

    def total(self, start: Array, weights: Array | None = None) -> Array:
        """The weighted sum of the terms from row `start` on, with only a gradient."""
        if weights is None:
            return -0.5 * summed_scan(self.step, self.state, self.rows, start)

        def weighted(state: Any, row: tuple[Any, Array]) -> tuple[Any, Array]:
            state, term = self.step(state, row[0])
            return state, row[1] * term

        rows = self.rows, split_missing(weights)[0]
        return -0.5 * summed_scan(weighted, self.state, rows, start)


class InnovationsForm(NamedTuple):
    """y[t] = x[t][:k] + u[t] and x[t+1] = transition x[t] + gain u[t], with m = k max(p, q, 1)."""

    transition: Array  # (m, m): the AR matrices in its first k columns, and then a shift
    gain: Array  # (m, k)
    start: Array  # (m, m) the stationary covariance of x


def innovations_form(ar: Array, ma: Array, cov: Array) -> InnovationsForm:
    """The smallest usual state-space form of a VARMA whose columns are of like sizes."""
    lags, k = max(len(ar), len(ma), 1), len(cov)
    matrix = companion(with_lags(ar, lags).transpose(0, 2, 1)).T
    gain = matrix[:, :k] + with_lags(ma, lags).reshape(-1, k)
    start = stationary_covariance(matrix, product(product(gain, cov), gain.T))
    return InnovationsForm(matrix, gain, start)


def varma_filter(ar: Array, ma: Array, cov: Array, mean: Array, y: Array) -> Recursion:
    """The filter of a VARMA about `mean` (k,), for `y` (T, k) with NaN for what is missing."""
    k, scale = len(cov), jnp.sqrt(jnp.diagonal(cov))
    ratios, cov = (scale[None] / scale[:, None])[None], cov / jnp.outer(scale, scale)
    form = innovations_form(ar * ratios, ma * ratios, cov)
    of_errors = jnp.vstack([jnp.eye(k, dtype=cov.dtype), form.gain])
    noise = product(product(of_errors, cov), of_errors.T)
    constants, first_columns = LOG_2PI + 2 * jnp.log(scale), form.transition[:, :k]

    def ahead(x: Array) -> Array:
        """What states (m, n) add to this row of y and to the next state: (k + m, n)."""
        later = _product(first_columns, x[:k])
        if len(x) > k:
            later += jnp.pad(x[k:], ((0, k), (0, 0)))
        return jnp.concatenate([x[:k], later])

    def step(state: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], Array]:
        values, seen = split_missing(row)
        values = (values - mean) / scale
        expected, joint = ahead(state[0][:, None])[:, 0], ahead(ahead(state[1]).T) + noise
        squares, determinant = jnp.where(seen, constants, 0).sum(), 1
        for i in range(k):
            variance, column, error = joint[0, 0], joint[1:, 0], values[i] - expected[0]
            precision = jnp.where(seen[i], 1, 0).astype(row.dtype) / variance
            gain = precision * column
            expected, joint = expected[1:] + gain * error, joint[1:, 1:] - _outer(gain, column)
            squares += precision * error * error
            determinant *= jnp.where(seen[i], variance, 1)
        return (expected, joint), squares + jnp.log(determinant)

    return Recursion(step, (jnp.zeros_like(form.start[0]), form.start), y)


def factor_filter(ar: Array, cov: Array, loadings: Array, noise: Array, y: Array) -> Recursion:
    """The filter of y[t] = loadings f[t] + independent noise, where f is a VAR with errors `cov`.

    `y` is (T, k), and `noise` (k,) holds positive variances. Each row is first collapsed to what
    it says of the r factors, as a quadratic form, so a step's cost does not depend on k.
    """
    r, top = len(cov), transition(ar)
    values, seen = split_missing(y)
    weighted = loadings / noise[:, None]
    squares = (weighted[:, :, None] * loadings[:, None]).reshape(len(noise), -1)
    table = jnp.column_stack([squares, LOG_2PI + jnp.log(noise)])
    sums = jnp.matmul(seen.astype(y.dtype), table, precision="highest")
    scores = jnp.matmul(values, weighted, precision="highest")
    constants = sums[:, -1] + jnp.matmul(values * values, 1 / noise, precision="highest")
    rows = sums[:, :-1].reshape(-1, r, r), scores, constants
    size, start = top.shape[1], state_covariance(ar, cov)
    if size <= _MOST_WRITTEN_OUT:
        listed = entries(rows[0]), jnp.unstack(scores, axis=1), constants
        return Recursion(factor_step(top, cov), centred(start), listed)
    disturbance = jnp.pad(cov, (0, size - r))

    def ahead(x: Array) -> Array:
        newest = _product(top, x)
        return jnp.concatenate([newest, x[:-r]]) if size > r else newest

    def step(state: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[Any, Array]:
        # The factors' moments become their information, which the row's is added to, and back.
        information, score, constant = row
        mean, cov, before, first = _sweep(*state, r, 1)
        mean, cov = mean + jnp.pad(score, (0, size - r)), cov - jnp.pad(information, (0, size - r))
        mean, cov, after, second = _sweep(mean, cov, r, -1)
        state = ahead(mean[:, None])[:, 0], ahead(ahead(cov).T) + disturbance
        return state, constant + before - after + jnp.log(first * second)

    return Recursion(step, (jnp.zeros_like(start[0]), start), rows)


def _sweep(mean: Array, cov: Array, count: int, sign: int) -> tuple[Array, Array, Array, Array]:
    """Dempster's sweep of the first `count` entries, or with `sign` -1 its inverse.

    It gives the results, the quadratic form of those entries, and their determinant.
    """
    squares, determinant = jnp.zeros_like(mean[0]), jnp.ones_like(mean[0])
    for i in range(count):
        own = np.arange(len(mean)) == i
        pivot, column = cov[i, i], jnp.where(own, -sign, cov[:, i])
        gain = column / pivot
        squares += sign * mean[i] * mean[i] / pivot
        mean = jnp.where(own, 0, mean) - gain * mean[i]
        cov = jnp.where(own[:, None] | own[None], 0, cov) - _outer(gain, column)
        determinant *= sign * pivot
    return mean, cov, squares, determinant


def _product(a: Array, b: Array) -> Array:
    return (a[:, :, None] * b[None]).sum(1)


def _outer(a: Array, b: Array) -> Array:
    return a[:, None] * b[None]
