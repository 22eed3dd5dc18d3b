"""The filter for series without gaps and its adjoint, at O(state) a step. Lanes are the last axis.

These are the Chandrasekhar recursions: the covariance of the state changes by a matrix of rank one
at each step, so it is never formed. `gain` is the response of the next values to an error, and
`change` the factor of that matrix. The rows of `errors` and `change` stand for time points, so
nothing is shifted, and the rows left behind are all that the adjoint needs: it undoes each step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from tsjax.numerics.arma.rows import Rows, add_rows
from tsjax.numerics.arma.sums import Sums, slopes
from tsjax.numerics.lanes import lane_scan, read_row, write_row
from tsjax.numerics.polynomials import resize

Start = tuple[Array, Array, Array]  # the first gain, change and variance


class Bounds(NamedTuple):
    """Over all lanes: the number of time points, and the degrees of the AR and MA parts."""

    count: Array
    ar: Array
    ma: Array

    def reach(self, time: Array) -> Array:
        """The size of the state. Past the AR part's start-up, only the moving average is left."""
        return jnp.maximum(self.ma, self.ar - jnp.maximum(time, 0))


class Others(NamedTuple):
    """More columns for the same filter, end to end, each `column_length` rows long."""

    values: Array
    begun: Array  # (T,) how many of them are not all zeros so far


class Run(NamedTuple):
    """What the filter leaves. Rows past the T time points are scratch."""

    errors: Array
    gain: Array
    change: Array
    precisions: Array  # (T, lanes)
    sums: Sums
    others: Others | None  # their errors


def column_length(rows: Rows, length: int) -> int:
    """The rows that a column of `length` time points takes."""
    return length + rows.room + 1


def run(
    rows: Rows, start: Start, u: Array, weights: Array, bounds: Bounds, others: Others | None = None
) -> Run:
    """Filter `u` (T, lanes)."""
    room, zero = column_length(rows, len(u)), jnp.zeros_like(u[0])

    def step(carry: Any, row: Any) -> Any:
        arrays, more, (error, first, variance, precision, pull), sums = carry
        time, weight, begun = row
        reach = bounds.reach(time - 1)

        def update(j: Array, arrays: Any) -> Any:
            errors, gain, change = arrays
            gain = rows.add(gain, j, -pull[None] * rows.read(change, time + j))
            errors = rows.add(errors, time + 1 + j, -error[None] * rows.read(gain, j))
            return errors, gain, rows.add(change, time + 1 + j, -first[None] * rows.read(gain, j))

        errors, gain, change = arrays = rows.sweep(reach, update, arrays, reverse=True)

        def update_other(column: Array, more: Array) -> Array:
            now = column * room + time
            taken = -read_row(more, now)[None]
            return rows.sweep(
                reach, lambda j, x: rows.add(x, now + 1 + j, taken * rows.read(gain, j)), more
            )

        if more is not None:
            more = rows.each(0, begun, len(more) // room, update_other, more)
        variance = variance - first * first * precision
        later = 1 / variance
        news = read_row(errors, time + 1), read_row(change, time + 1)
        scalars = (*news, variance, later, first * precision * later)
        return (arrays, more, scalars, sums.add(error, precision, weight)), precision

    (gain, change, variance), (more, begun) = start, others or (None, None)
    arrays = resize(u, room), resize(gain, rows.room), resize(change, room)
    carry = arrays, more, (u[0], change[0], variance, 1 / variance, zero), Sums(zero, zero, zero)
    times = jnp.arange(len(u), dtype=jnp.int32)
    ((errors, gain, change), more, _, sums), precisions = lane_scan(
        step, carry, (times, weights, begun), bounds.count
    )
    return Run(errors, gain, change, precisions, sums, others and others._replace(values=more))


def pull_back(
    rows: Rows,
    found: Run,
    bounds: Bounds,
    d_errors: Array,
    d_variances: Array,
    d_others: Array | None = None,
) -> tuple[Start, Array, Array | None]:
    """The derivatives in the start, in `u` and in the other columns, from those in `run`'s results.

    `d_errors` and `d_variances` are (T, lanes). The rows of the start are padded.
    """
    length, room, zero = len(d_errors), len(found.errors), jnp.zeros_like(d_errors[0])
    more, begun = found.others or (None, None)

    def step(carry: Any, row: Any) -> Any:
        (*arrays, d_errors), d_more, (later, d_variance, d_pull) = carry
        time, first, precision, d_own, begun = row
        error, ratio = read_row(found.errors, time), first * precision
        pull, reach, read = ratio * later, bounds.reach(time), rows.read

        def undo(j: Array, state: Any) -> Any:
            (gain, change, d_gain, d_change), (via_change, via_errors, via_gain) = state
            at = time + 1 + j
            gain = rows.add(gain, j, pull[None] * read(change, at))
            change = rows.add(change, at, first[None] * read(gain, j))
            d_change = rows.add(d_change, at, -pull[None] * read(d_gain, j))
            taken = first[None] * read(d_change, at) + error[None] * read(d_errors, at)
            d_gain = rows.add(d_gain, j, -taken)
            return (gain, change, d_gain, d_change), (
                via_change + rows.dot(read(d_change, at), read(gain, j)),
                via_errors + rows.dot(read(d_errors, at), read(gain, j)),
                via_gain + rows.dot(read(d_gain, j), read(change, at - 1)),
            )

        (gain, change, d_gain, d_change), (via_change, via_errors, via_gain) = rows.sweep(
            reach, undo, (tuple(arrays), (zero, zero, zero))
        )

        def undo_other(column: Array, state: Any) -> Any:
            (d_gain, via_gain), d_more = state
            now = column * room + time
            error = read_row(more, now)  # pyright: ignore[reportArgumentType]

            def undo(j: Array, state: Any) -> Any:
                slope = read(d_more, now + 1 + j)
                return (
                    rows.add(state[0], j, -error[None] * slope),
                    state[1] + rows.dot(slope, read(gain, j)),
                    state[2] + rows.dot(slope, read(change, time + j)),
                )

            d_gain, via_errors, via_change = rows.sweep(reach, undo, (d_gain, zero, zero))
            return (d_gain, via_gain - error * via_change), add_rows(d_more, now, -via_errors[None])

        if d_more is not None:
            (d_gain, via_gain), d_more = rows.each(
                0, begun, len(d_more) // room, undo_other, ((d_gain, via_gain), d_more)
            )
        d_variance = d_variance - d_pull * pull * later
        d_first = d_pull * precision * later - 2 * d_variance * ratio - via_change
        d_variance = d_variance * (1 + ratio * ratio) - d_pull * pull * precision + d_own
        written = write_row(d_change, time, d_first), add_rows(d_errors, time, -via_errors[None])
        return ((gain, change, d_gain, *written), d_more, (precision, d_variance, -via_gain)), None

    # With no later precision, the update of the gain that follows the last step is not undone.
    arrays = found.gain, found.change
    carry = (*arrays, *map(jnp.zeros_like, arrays), resize(d_errors, room)), d_others, (zero,) * 3
    times = jnp.arange(length, dtype=jnp.int32)
    history = times, found.change[:length], found.precisions, d_variances, begun
    (*_, d_gain, d_change, d_errors), d_others, (_, d_variance, _) = lane_scan(
        step, carry, history, bounds.count, reverse=True
    )[0]
    return (d_gain, d_change[: rows.room], d_variance), d_errors[:length], d_others


def sums_and_gradient(
    rows: Rows,
    start: Start,
    u: Array,
    weights: Array,
    bounds: Bounds,
    factor_of: Callable[[Sums], Array],
) -> tuple[Sums, Any]:
    """The sums, and the derivatives of `factor_of(sums) * squares + logs` in `start` and `u`."""
    found = run(rows, start, u, weights, bounds)
    direct = slopes(found.errors[: len(u)], found.precisions, weights, factor_of(found.sums)[None])
    d_start, d_u, _ = pull_back(rows, found, bounds, *direct)
    return found.sums, (like_start(d_start, start), d_u)


def like_start(d_start: Start, start: Start) -> Start:
    """`d_start` without its padding."""
    return d_start[0][: len(start[0])], d_start[1][: len(start[1])], d_start[2]
