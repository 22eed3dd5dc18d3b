"""A VAR with some coefficients held at zero: its estimate, and the choice of the zeros."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.data.arrays import as_floats
from tsjax.numerics.dense import inverse
from tsjax.numerics.least_squares import LeastSquares, least_squares
from tsjax.numerics.systems import residual_covariance

_GLS_STEPS = 20


def read_mask(mask: Any, lags: int) -> tuple[Any, ...] | None:
    """A checked mask as nested tuples, which can be hashed."""
    if mask is None:
        return None
    values = as_floats(mask, "mask")
    by_lag = values.ndim == 3 and lags > 0 and values.shape == (lags, *values.shape[1:2] * 2)
    if not (by_lag or values.ndim == 2) or not np.isin(values, (0, 1)).all():
        raise ValueError(
            "mask must hold True for a free coefficient and False for a zero, with shape "
            f"({lags}, k, k) like coefs, or (k, columns) like fit.prune(); its shape is "
            f"{values.shape}."
        )

    def nested(part: np.ndarray) -> tuple[Any, ...]:
        return tuple(map(nested, part)) if part.ndim > 1 else tuple(part.tolist())

    return nested(values == 1)


def restricted_estimate(fit: LeastSquares, free: np.ndarray) -> tuple[Array, Array]:
    """The coefficients (k, width) and covariance with zeros outside `free`.

    Generalised least squares, iterated, tends to maximum likelihood. Each step moves the
    unrestricted `fit` by the multipliers of the zeros.
    """
    unrestricted, cov = fit.coef.T, residual_covariance(fit)
    rows, columns = np.nonzero(~free)
    if len(rows) == 0:
        return unrestricted, cov

    def step(_: Array, estimate: tuple[Array, Array]) -> tuple[Array, Array]:
        weight = estimate[1]
        among = weight[np.ix_(rows, rows)] * fit.inverse_gram[np.ix_(columns, columns)]
        multipliers = inverse(among) @ unrestricted[rows, columns]
        pull = weight @ jnp.zeros_like(unrestricted).at[rows, columns].set(multipliers)
        move = pull @ fit.inverse_gram
        excess = move @ pull.T / fit.nobs.astype(cov.dtype)
        return jnp.where(free, unrestricted - move, 0), cov + (excess + excess.T) / 2

    return lax.fori_loop(0, _GLS_STEPS, step, (unrestricted, cov))


def eliminate(x: Array, y: Array, free: np.ndarray, first: int, threshold: Any) -> Array:
    """What is left of `free` (k, width) when each equation drops its weakest column in turn.

    Columns before `first` always stay, and so do those with a t ratio of `threshold` or more.
    """
    used = ~jnp.isnan(jnp.hstack([x, y])).any(1)
    column = jnp.arange(x.shape[1])

    def equation(target: Array, kept: Array) -> Array:
        def drop_weakest(_: Array, kept: Array) -> Array:
            fit = least_squares(jnp.where(kept[None], x, 0), target, used)
            variance = jnp.diagonal(fit.inverse_gram) * fit.rss / fit.df_resid
            ratio = jnp.where(kept & (column >= first), fit.coef**2 / variance, jnp.inf)
            return kept & ~((column == ratio.argmin()) & (ratio < threshold**2))

        steps = len(column) - first
        return lax.fori_loop(0, steps, drop_weakest, kept) if steps else kept

    return jax.vmap(equation)(y.T, jnp.asarray(free))
