"""Reduced-rank regression, and the error-correction form that Johansen's method applies it to."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from tsjax.numerics.dense import cholesky, eigh, inverse
from tsjax.numerics.least_squares import lag_matrix, least_squares
from tsjax.numerics.systems import Layout, residual_covariance

# name: (powers of time, whether the highest enters only through the cointegrating relations)
DETERMINISTIC = {
    "none": (0, False),
    "restricted_constant": (1, True),
    "constant": (1, False),
    "restricted_trend": (2, True),
    "trend": (2, False),
}


class Blocks(NamedTuple):
    """`change` is regressed on `level` with reduced rank, and on `free` with none lost.

    Rows that are not `used` hold zeros.
    """

    change: Array
    level: Array
    free: Array
    used: Array


class Canonical(NamedTuple):
    """The solution at every rank, strongest direction first."""

    gains: Array
    """-log(1 - eigenvalue): how much each direction takes off the log determinant."""
    vectors: Array
    """Columns whose first r span the coefficients of `level` at rank r; not normalised."""
    log_determinant: Array
    """That of the residual covariance at full rank."""

    def log_determinant_at(self, rank: int) -> Array:
        """The log determinant of the residual covariance at `rank`."""
        return self.log_determinant + self.gains[rank:].sum()


def levels_layout(diff_lags: int, deterministic: str, period: int) -> Layout:
    """The layout of the VAR in levels that an error-correction model restricts."""
    return Layout(diff_lags + 1, DETERMINISTIC[deterministic][0], period)


def error_correction(y: Array, drivers: Array, diff_lags: int, deterministic: str) -> Blocks:
    """The blocks for `y` (T, k), with the `drivers` of `levels_layout`.

    `level` is y one step back, then any restricted term, dated likewise. `free` is the other
    drivers, then the lagged changes.
    """
    powers, restricted = DETERMINISTIC[deterministic]
    level = lag_matrix(y, 1)
    change = y - level
    if restricted:
        term = drivers[:, powers - 1] - (powers - 1)
        level = jnp.column_stack([level, term])
        drivers = jnp.hstack([drivers[:, : powers - 1], drivers[:, powers:]])
    free = jnp.hstack([drivers, lag_matrix(change, diff_lags)])
    used = ~jnp.isnan(jnp.hstack([change, free])).any(1)
    change, level, free = (jnp.where(used[:, None], block, 0) for block in (change, level, free))
    return Blocks(change, level, free, used)


def reduced_rank(blocks: Blocks) -> Canonical:
    """Solve the eigenvalue problem from one orthogonalisation, with no moment matrix inverted."""
    skipped = blocks.free.shape[1]
    fit = least_squares(jnp.hstack([blocks.free, blocks.level]), blocks.change, blocks.used)
    root = cholesky(residual_covariance(fit))
    explained = fit.effects[skipped:] @ inverse(root).T
    strengths, directions = eigh(explained.T @ explained / fit.nobs.astype(root.dtype))
    count = min(explained.shape)
    vectors = fit.coef[skipped:] @ inverse(root).T @ directions[:, :count]
    gains = jnp.log1p(strengths[:count])
    return Canonical(gains, vectors, 2 * jnp.log(jnp.diagonal(root)).sum())


def normalized(vectors: Array) -> Array:
    """The basis of the same space whose first rows are exactly the identity."""
    rank = vectors.shape[1]
    rest = vectors[rank:] @ inverse(vectors[:rank])
    return jnp.vstack([jnp.eye(rank, dtype=vectors.dtype), rest])
