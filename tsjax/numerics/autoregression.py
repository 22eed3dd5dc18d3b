"""The regression of a series on its own lags, in memory that does not grow with their number."""

import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.dense import compress_rows
from tsjax.numerics.least_squares import LeastSquares, lag_matrix, least_squares

# Past this many cells, the matrix of lags is never held whole.
_MOST_CELLS = 2**21
_BLOCK_ROWS = 512


def regress_on_lags(
    y: Array, columns: Array, lags: int, count: Array | None = None, *, lags_first: bool = False
) -> LeastSquares:
    """Regress `y` (T,) on `columns` (T, m) and then its `lags` lags, or on the lags first.

    With a `count`, which may be traced, later lags are zeroed and cost no rows. For a long series
    the result's `residuals` and `basis` are empty.
    """

    def design(lagged: Array, columns: Array) -> Array:
        if count is not None:
            lagged = jnp.where((jnp.arange(lags) < count)[None], lagged, 0)
        return jnp.hstack([lagged, columns] if lags_first else [columns, lagged])

    if len(y) * lags <= _MOST_CELLS:
        return least_squares(design(lag_matrix(y, lags), columns), y)

    spare, size = -len(y) % _BLOCK_ROWS, columns.shape[1] + lags + 1
    padded = jnp.pad(y, (lags, spare), constant_values=jnp.nan)
    blocks = jnp.pad(columns, ((0, spare), (0, 0))).reshape(-1, _BLOCK_ROWS, columns.shape[1])

    def absorb(factor: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
        part = lax.dynamic_slice_in_dim(padded, block[0], lags + _BLOCK_ROWS)
        rows = jnp.column_stack([design(lag_matrix(part, lags)[lags:], block[1]), part[lags:]])
        used = ~jnp.isnan(rows).any(1)
        return compress_rows(jnp.vstack([factor, jnp.where(used[:, None], rows, 0)])), used

    starts = _BLOCK_ROWS * jnp.arange(len(blocks))
    factor, used = lax.scan(absorb, jnp.zeros((size, size), y.dtype), (starts, blocks))
    fit = least_squares(factor[:, :-1], factor[:, -1])
    return fit._replace(used=used.ravel()[: len(y)], residuals=y[:0], basis=fit.basis[:0])


def autoregression(y: Array, lags: int, count: Array | None = None) -> LeastSquares:
    """`regress_on_lags` with a constant."""
    return regress_on_lags(y, jnp.ones_like(y)[:, None], lags, count)


def rows_by_lag(y: Array, columns: Array, lags: int) -> Array:
    """How many rows `regress_on_lags` can use with 0 to `lags` lags: (lags + 1,)."""
    time = jnp.arange(len(y))
    run = time - lax.cummax(jnp.where(jnp.isnan(y), time, -1))
    run = jnp.where(jnp.isnan(columns).any(1), 0, jnp.minimum(run, lags + 1))
    return jnp.cumsum(jnp.bincount(run, length=lags + 2)[:0:-1])[::-1]
