"""A few gaps at O(state) a step for each, by the filter for complete series. Lanes are last.

Each gap holds an arbitrary value and has a dummy regressor. With X the whitened dummies, the exact
likelihood is that of the residuals on X, with one observation fewer for each gap and log det(X'X)
added to the log variances (Gomez, Maravall and Pena, 1999). All columns share one gain.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.arma import autoregressive, complete
from tsjax.numerics.arma.rows import Rows, add_rows, window
from tsjax.numerics.arma.sums import Sums
from tsjax.numerics.lanes import lane_scan, read_row
from tsjax.numerics.polynomials import resize


class Dummies(NamedTuple):
    """A gap at row t of the differences adds `shape` to them from there on."""

    times: Array  # (capacity, lanes) ascending; negative among the values that differences use up
    count: Array  # (lanes,)
    shape: Array  # (degree + 1, lanes)
    lags: autoregressive.Lags


def sums_and_gradient(
    rows: Rows,
    start: complete.Start,
    u: Array,
    weights: Array,
    bounds: complete.Bounds,
    dummies: Dummies,
    period: int,
    factor_of: Callable[[Sums], Array],
) -> tuple[Sums, Any]:
    """As `complete.sums_and_gradient` for weights of 1 or 0; the derivatives in `lags` follow."""
    (length, lanes), most = u.shape, dummies.count.max()
    room, capacity = complete.column_length(rows, length), len(dummies.times)
    numbers = jnp.arange(capacity, dtype=jnp.int32)
    exists = numbers[:, None] < dummies.count[None]
    times = jnp.where(exists, dummies.times, length)
    time = jnp.arange(length, dtype=jnp.int32)[:, None]

    def dummy(first: Array) -> Array:
        lag, size = time - first[None], len(dummies.shape)
        values = jnp.take_along_axis(dummies.shape, jnp.clip(lag, 0, size - 1), 0, mode="clip")
        return jnp.where((lag >= 0) & (lag < size), values, 0)

    def build(_: None, first: Array) -> tuple[None, Array]:
        return None, resize(autoregressive.times(dummies.lags, period, [dummy(first)])[0], room)

    columns = lane_scan(build, None, times, most)[1].reshape(-1, lanes)
    begun = (times.min(1)[None] <= time).sum(1, dtype=jnp.int32)
    found = complete.run(rows, start, u, weights, bounds, complete.Others(columns, begun))
    assert found.others is not None
    errors, precisions = found.errors[:length], weights * found.precisions
    whitened = found.others.values.reshape(capacity, room, lanes)

    over_time = Rows(length, 1 if rows.block == 1 else length, True)
    products = _products(over_time, whitened, errors, precisions, bounds.count, most)
    inverse, log_determinant = _invert(products[:, :-1], exists, most)
    coefficients = (inverse * products[None, :, -1]).sum(1)
    residuals = errors - _combine(coefficients, whitened, length, most)
    sums = Sums(
        (precisions * residuals**2).sum(0),
        found.sums.logs + log_determinant,
        found.sums.weights - dummies.count.astype(u.dtype),
    )
    scaled = factor_of(sums)[None] * precisions * residuals

    def slope(explained: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        own_inverse, coefficient, own = row
        dual = precisions * _combine(own_inverse, whitened, length, most)
        d_own = 2 * (dual - coefficient[None] * scaled)
        return explained + dual * own[:length], resize(d_own, room)

    each = (inverse, coefficients, whitened)
    explained, d_whitened = lane_scan(slope, scaled * residuals, each, most)
    d_start, d_u, d_columns = complete.pull_back(
        rows, found, bounds, 2 * scaled, precisions * (1 - explained), d_whitened.reshape(-1, lanes)
    )
    assert d_columns is not None

    def through_lags(d_lags: Any, row: tuple[Array, Array]) -> tuple[Any, None]:
        more = autoregressive.pull_back(dummies.lags, period, [dummy(row[0])], [row[1][:length]])
        return jax.tree.map(jnp.add, d_lags, more[0]), None

    d_lags = jax.tree.map(jnp.zeros_like, dummies.lags)
    if any(map(len, dummies.lags)):
        each = (times, d_columns.reshape(whitened.shape))
        d_lags = lane_scan(through_lags, d_lags, each, most)[0]
    return sums, (complete.like_start(d_start, start), d_u, d_lags)


def _products(
    rows: Rows, columns: Array, errors: Array, precisions: Array, count: Array, most: Array
) -> Array:
    """(capacity, capacity + 1, lanes): each column's products with all, and then with `errors`."""
    capacity, room, lanes = columns.shape
    flat, zero = columns.reshape(-1, lanes), jnp.zeros_like(errors[0])

    def of_column(_: None, own: Array) -> tuple[None, Array]:
        def product(other: Array, first: Any) -> Array:
            def add(t: Array, total: Array) -> Array:
                weighted = rows.read(precisions, t) * rows.read(flat, own * room + t)
                return total + rows.dot(weighted, rows.read(other, first + t))

            return rows.sweep(count, add, zero)[None]

        found = jnp.concatenate([jnp.zeros((capacity, lanes), zero.dtype), product(errors, 0)])
        return None, rows.each(
            0, own + 1, capacity, lambda k, x: add_rows(x, k, product(flat, k * room)), found
        )

    found = lane_scan(of_column, None, jnp.arange(capacity, dtype=jnp.int32), most)[1]
    lower = jnp.tri(capacity, dtype=bool)[:, :, None]
    square = jnp.where(lower, found[:, :-1], found[:, :-1].swapaxes(0, 1))
    return jnp.concatenate([square, found[:, -1:]], axis=1)


def _invert(matrix: Array, exists: Array, most: Array) -> tuple[Array, Array]:
    """The inverse and log determinant of the rows and columns that exist, by sweeping."""
    down, across = (lax.broadcasted_iota(jnp.int32, matrix.shape, axis) for axis in (0, 1))

    def sweep(carry: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[Any, None]:
        (matrix, total), (k, real) = carry, row
        line = read_row(matrix, k)
        pivot = jnp.where(real, read_row(line, k), 1)
        scaled = jnp.where(across[0] == k, -1, line) / pivot[None]
        others = jnp.where(across == k, scaled[:, None], matrix - line[:, None] * scaled[None])
        return (jnp.where(down == k, scaled[None], others), total + jnp.log(pivot)), None

    each = (jnp.arange(len(matrix), dtype=jnp.int32), exists)
    swept, log_determinant = lane_scan(sweep, (matrix, jnp.zeros_like(matrix[0, 0])), each, most)[0]
    return -swept, log_determinant


def _combine(coefficients: Array, columns: Array, length: int, most: Array) -> Array:
    """The first `length` rows of the sum of the columns times their coefficients."""

    def add(total: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        return total + row[0][None] * window(row[1], 0, length), None

    return lane_scan(add, jnp.zeros_like(columns[0, :length]), (coefficients, columns), most)[0]
