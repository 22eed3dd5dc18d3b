"""The partitions of a sample into regimes that leave a regression the least squared error."""

import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.least_squares import LeastSquares
from tsjax.numerics.split_regression import Triangle, add_row, empty_triangle


def best_partitions(fit: LeastSquares, shortest: Array, most: int) -> Array:
    """Row m of (most + 1, most + 2) holds the edges of the best regimes with m breaks.

    Regime j runs from edge j up to edge j + 1, and has at least `shortest` rows; those left over
    are empty. `fit` is the regression with no break.

    This is the dynamic programme of Bai and Perron (2003). One pass adds each row to the
    regressions from every start at once, so time is quadratic in T and memory linear.
    """
    fit = lax.stop_gradient(fit)
    length, size = len(fit.used), jnp.sqrt(jnp.maximum(fit.nobs, 1).astype(fit.rss.dtype))
    # Only the span of the design matters, and in these units every column is of order one.
    x = fit.basis * size
    y = jnp.where(fit.used, fit.residuals, 0) * size / jnp.sqrt(jnp.where(fit.rss > 0, fit.rss, 1))
    starts, through = jnp.arange(length), jnp.cumsum(fit.used)
    before = through - fit.used
    may_start = fit.used | (starts == 0)

    def step(state: tuple[Triangle, Array], end: Array) -> tuple[tuple[Triangle, Array], Array]:
        triangle, cost = state  # cost[m, i]: the least RSS of the rows before i, in m regimes
        weight = ((starts <= end) & fit.used[end]).astype(x.dtype)
        triangle = add_row(triangle, x[end, :, None], y[end, None], weight)
        last = jnp.where(may_start & (through[end] - before >= shortest), triangle.rss, jnp.inf)
        totals = cost + last[None]
        column = jnp.append(jnp.inf, totals[:-1].min(1))
        return (triangle, cost.at[:, end + 1].set(column, mode="drop")), totals.argmin(1)

    nothing = jnp.full((most + 1, length), jnp.inf, x.dtype).at[0, 0].set(0)
    empty = empty_triangle(x[0, :, None], y[:1], jnp.zeros_like(y))
    last_start = lax.scan(step, (empty, nothing), starts)[1]  # (T, most + 1), by the last row

    def step_back(edge: Array, regime: Array) -> tuple[Array, Array]:
        edge = jnp.where(regime <= jnp.arange(most + 1), last_start[edge - 1, regime], edge)
        return edge, edge

    ends = jnp.full(most + 1, length, last_start.dtype)
    edges = lax.scan(step_back, ends, jnp.arange(most + 1), reverse=True)[1]
    return jnp.column_stack([edges.T, ends])
