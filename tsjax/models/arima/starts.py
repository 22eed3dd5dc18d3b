"""Where ARIMA's search begins. With both AR and MA terms, the start decides the optimum."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.numerics import dense
from tsjax.numerics.gaps import split_missing

Orders = tuple[int, int, int, int]  # p, q, P, Q


class Regression(NamedTuple):
    """Least squares of the differenced series on the differenced regressors."""

    coefficients: Array  # (m,)
    steps: Array  # (m, m): moves of the coefficients that each change the fit by about its error
    residuals: Array  # (T,), 0 where unused
    variance: Array


def regress(w: Array, design: Array) -> Regression:
    """Regress `w` (T,), which is NaN in unused rows, on `design` (T, m)."""
    w, seen = split_missing(w)
    count = jnp.maximum(seen.sum(), 1).astype(w.dtype)
    design = jnp.where(seen[:, None], design, 0)
    columns = design.shape[1]
    if columns <= 1:
        norms = jnp.sqrt((design**2).sum(0))
        inverse = jnp.diag(1 / jnp.where(norms > 0, norms, 1))
    else:
        # The extra rows keep the start finite if the used rows leave a column undetermined.
        ridge = 1e-8 * jnp.eye(columns, dtype=w.dtype)
        triangle = dense.triangular_factor(jnp.concatenate([design, ridge]))
        inverse = dense.solve_triangular(triangle, jnp.eye(columns, dtype=w.dtype))
    basis = (design[:, :, None] * inverse[None]).sum(1)
    coefficients = (inverse * (basis * w[:, None]).sum(0)[None]).sum(1)
    residuals = w - (design * coefficients[None]).sum(1)
    squares = (residuals**2).sum()
    return Regression(coefficients, inverse * jnp.sqrt(squares), residuals, squares / count)


def starting_pacf(residuals: Array, orders: Orders, period: int) -> Array:
    """Starts (S, p + q + P + Q), as the partial autocorrelations of the four polynomials."""
    p, q, seasonal_p, seasonal_q = orders
    first = [
        *_by_moments(residuals, 1, p, q),
        *_by_moments(residuals, period, seasonal_p, seasonal_q),
    ]
    first = jnp.concatenate(first)
    starts = [first]
    for ar, ma in _cancelling_factors(p, q):
        ordinary = np.concatenate([np.pad(ar, (0, p - len(ar))), np.pad(ma, (0, q - len(ma)))])
        starts.append(jnp.concatenate([jnp.asarray(ordinary, first.dtype), first[p + q :]]))
    if seasonal_p and seasonal_q:
        seasonal = np.zeros(seasonal_p + seasonal_q)
        seasonal[[0, seasonal_p]] = 0.9, 0.7
        starts.append(jnp.concatenate([first[: p + q], jnp.asarray(seasonal, first.dtype)]))
    return jnp.stack(starts)


def _by_moments(x: Array, lag: int, p: int, q: int) -> tuple[Array, Array]:
    """One autocorrelation, put in the AR part, or in the MA part if that suits it better."""
    if p + q == 0:
        return x[:0], x[:0]
    squares = (x**2).sum()
    rho = (x[lag:] * x[: max(len(x) - lag, 0)]).sum() / jnp.where(squares > 0, squares, 1)
    small = jnp.clip(rho, -0.47, 0.47)
    theta = 2 * small / (1 + jnp.sqrt(1 - 4 * small**2))
    use_ar = (rho > 0) if p and q else bool(p)
    ar, ma = jnp.where(use_ar, jnp.clip(rho, -0.95, 0.95), 0), jnp.where(use_ar, 0, -theta)
    return jnp.where(np.arange(p) == 0, ar, 0), jnp.where(np.arange(q) == 0, ma, 0)


def _cancelling_factors(p: int, q: int) -> list[tuple[tuple[float, ...], tuple[float, ...]]]:
    """AR and MA roots that nearly cancel close to the unit circle: where other optima lie."""
    factors = []
    if min(p, q) >= 1:
        factors += [((0.8,), (0.95,)), ((-0.85,), (-0.9,))]
    if min(p, q) >= 2:
        factors += [((cosine, -0.85), (cosine, -0.85)) for cosine in (0.85, 0.0, -0.6)]
    if p == 0 and q >= 1:
        factors += [((), (0.97,))]
    return factors
