"""The filter for any gaps and its adjoint, at O(state^2) a step. Lanes are the last axis.

Gaps hold arbitrary values. Each step takes `gain * error` from the later values, and
gain partner' + partner gain' from their covariance. At an ordinary time point the gain is the
covariance's column over its first entry, as in a Cholesky factorisation. At a gap, and at a value
that pins down the diffuse start, it is one of the `forced` gains, which no variance affects.

The covariance is its stationary part plus a band of changes: entry [t % size, d] of the band
belongs to the time points t and t + d.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.numerics.arma.rows import Rows, add_rows, window
from tsjax.numerics.arma.sums import Sums, slopes
from tsjax.numerics.lanes import lane_scan, read_row, write_row
from tsjax.numerics.polynomials import resize

ORDINARY = -1


class Law(NamedTuple):
    """Polynomials (size, lanes). `ar` is None for a moving average."""

    half: Array
    ar: Array | None
    forced: Array  # (pins + 1, size, lanes): the gain at each pin in turn, then that at a gap


class Run(NamedTuple):
    """What the filter finds; `columns` (T, size, lanes) only if the adjoint is to follow."""

    errors: Array
    variances: Array
    sums: Sums
    columns: Array | None


def run(
    rows: Rows, law: Law, u: Array, kinds: Array, weights: Array, bounds: Any, keep: bool = False
) -> Run:
    """Filter `u` (T, lanes), whose `kinds` are `ORDINARY` or the number of a forced gain.

    `bounds` are the number of time points and the size of the state, over all lanes.
    """
    (count, size), room, zero = bounds, rows.room, jnp.zeros_like(u[0])
    half, ar, forced = _padded(rows, law)

    def step(carry: Any, row: Any) -> Any:
        (errors, band), (error, column, stationary), sums = carry
        time, weight, *kind = row
        precision = 1 / column[0]
        gain, partner = _gain_and_partner(rows, column, precision, forced, *kind)

        def update_row(i: Array, arrays: Any) -> Any:
            slot, own, other = _slot(rows, time + i), window(gain, i, 1), window(partner, i, 1)

            def update(d: Array, band: Array) -> Array:
                taken = own * rows.read(partner, i + d) + other * rows.read(gain, i + d)
                return rows.add(band, slot + d, -taken)

            errors = add_rows(arrays[0], time + i, -error[None] * own)
            return errors, rows.sweep(size - i, update, arrays[1])

        errors, band = rows.each(1, size, rows.size, update_row, (errors, band))
        band = _put(band, _slot(rows, time), jnp.zeros_like(column))
        if ar is not None:
            stationary = stationary + _products(half, ar, jnp.minimum(time + 1, room), room)
        later = read_row(errors, time + 1), stationary + window(band, _slot(rows, time + 1), room)
        carry = (errors, band), (*later, stationary), sums.add(error, precision, weight)
        return carry, (column[0], column if keep else None)

    column = _doubled_first(half[:room]) if ar is None else _products(half, ar, 0, room)
    arrays = resize(u, len(u) + room), jnp.zeros((rows.size * room, *zero.shape), u.dtype)
    carry = arrays, (u[0], column, column), Sums(zero, zero, zero)
    ((errors, _), _, sums), (variances, columns) = lane_scan(
        step, carry, _schedule(kinds, weights, len(forced) - 1), count
    )
    return Run(errors[: len(u)], variances, sums, columns)


def sums_and_gradient(
    rows: Rows,
    law: Law,
    u: Array,
    kinds: Array,
    weights: Array,
    bounds: Any,
    factor_of: Callable[[Sums], Array],
) -> tuple[Sums, Any]:
    """The sums, and the derivatives of `factor_of(sums) * squares + logs` in `law` and `u`."""
    (count, size), room, zero = bounds, rows.room, jnp.zeros_like(u[0])
    errors, _, sums, columns = run(rows, law, u, kinds, weights, bounds, keep=True)
    (half, ar, forced), factor = _padded(rows, law), factor_of(sums)
    pins, blank = len(forced) - 1, jnp.zeros_like(half)

    def step(carry: Any, row: Any) -> Any:
        d_errors, d_band, d_stationary, d_forced = carry
        error, column, (time, weight, kind, first_pin, last_pin) = row
        variance, precision = column[0], 1 / column[0]
        gain, partner = _gain_and_partner(
            rows, column, precision, forced, kind, first_pin, last_pin
        )

        def undo_row(i: Array, state: Any) -> Any:
            slot = _slot(rows, time + i)
            d_gain, d_partner = _pull(rows, (gain, partner), state[0], i, size, d_band, slot)
            d_error, own = read_row(d_errors, time + i), read_row(gain, i)
            d_gain = add_rows(d_gain, i, -(error * d_error)[None])
            along = (d_error, read_row(d_gain, i), read_row(d_partner, i))
            return (d_gain, d_partner), [s + own * x for s, x in zip(state[1], along, strict=True)]

        (d_gain, d_partner), (via_errors, via_gain, via_partner) = rows.each(
            1, size, rows.size, undo_row, ((blank, blank), [zero] * 3)
        )
        d_gain = d_gain[:room] - 0.5 * variance[None] * d_partner[:room]
        via_gain = via_gain - 0.5 * variance * via_partner
        d_error, d_variance = slopes(error, precision, weight, factor)
        share = jnp.where(kind == ORDINARY, precision, 0)
        d_variance = d_variance - 0.5 * via_partner - share * via_gain
        d_column = d_partner[:room] + share[None] * d_gain
        d_column = jnp.where(_is_first(d_column), d_variance[None], d_column)

        def credit(which: Any, d_forced: Array) -> Array:
            return add_rows(d_forced, which, jnp.where((kind == which)[None], d_gain, 0)[None])

        if ar is not None:
            d_forced = rows.each(first_pin, last_pin, pins, credit, credit(pins, d_forced))
        d_errors = write_row(d_errors, time, d_error - via_errors)
        d_band = _put(d_band, _slot(rows, time), d_column)
        return (d_errors, d_band, d_stationary + d_column, d_forced), None

    d_errors = resize(blank[:1], len(u) + room)
    d_forced = None if ar is None else jnp.zeros_like(forced)
    carry = d_errors, resize(blank[:1], rows.size * room), blank[:room], d_forced
    history = errors, columns, _schedule(kinds, weights, pins)
    d_errors, d_band, d_total, d_forced = lane_scan(step, carry, history, count, reverse=True)[0]
    d_u, width = d_errors[: len(u)], len(law.half)
    if ar is None:
        return sums, (Law(_doubled_first(d_total[:width]), None, jnp.zeros_like(law.forced)), d_u)

    # The products of lag i are in the stationary part of every column from the i-th on.
    def spread(carry: Any, i: Array) -> Any:
        d_pair, d_later = carry
        d_pair = _pull(rows, (half, ar), d_pair, i, size, d_later, 0)
        return (d_pair, d_later - window(d_band, _slot(rows, i), room)), None

    lags = jnp.arange(width, dtype=jnp.int32)
    d_half, d_ar = lane_scan(spread, ((blank, blank), d_total), lags, size)[0][0]
    return sums, (Law(-d_half[:width], -d_ar[:width], d_forced[:, :width]), d_u)


def _gain_and_partner(
    rows: Rows, column: Array, precision: Array, forced: Array, kind: Array, *pins: Array
) -> tuple[Array, Array]:
    """The two vectors of a step's change in the covariance, followed by zeros."""

    def force(which: Array, gain: Array) -> Array:
        return jnp.where((kind == which)[None], read_row(forced, which), gain)

    gain = jnp.where((kind == ORDINARY)[None], column * precision[None], forced[-1])
    if len(forced) > 1:
        gain = rows.each(pins[0], pins[1], len(forced) - 1, force, gain)
    partner = column - 0.5 * column[:1] * gain
    return resize(gain, _overrun(rows)), resize(partner, _overrun(rows))


def _pull(
    rows: Rows, pair: Any, d_pair: Any, i: Array, size: Array, d_band: Array, slot: Any
) -> tuple[Array, Array]:
    """Add to `d_pair` the derivatives through row i of -(a b' + b a'), for `pair` = (a, b)."""
    a, b = pair
    own_a, own_b = window(a, i, 1), window(b, i, 1)

    def pull(d: Array, state: Any) -> Any:
        d_a, d_b, via_a, via_b = state
        slope = rows.read(d_band, slot + d)
        return (
            rows.add(d_a, i + d, -slope * own_b),
            rows.add(d_b, i + d, -slope * own_a),
            via_a + rows.dot(slope, rows.read(b, i + d)),
            via_b + rows.dot(slope, rows.read(a, i + d)),
        )

    zero = jnp.zeros_like(a[0])
    d_a, d_b, via_a, via_b = rows.sweep(size - i, pull, (*d_pair, zero, zero))
    return add_rows(d_a, i, -via_a[None]), add_rows(d_b, i, -via_b[None])


def _schedule(kinds: Array, weights: Array, pins: int) -> tuple[Array, ...]:
    """For each step: the time, the weight, the kind, and the range of pins in any lane."""
    pinning = (kinds != ORDINARY) & (kinds < pins)
    span = jnp.where(pinning, kinds, pins).min(1), jnp.where(pinning, kinds + 1, 0).max(1)
    return jnp.arange(len(kinds), dtype=jnp.int32), weights, kinds, *span


def _padded(rows: Rows, law: Law) -> Law:
    half, ar = (None if x is None else resize(x, 2 * rows.room) for x in law[:2])
    assert half is not None
    return Law(half, ar, jnp.pad(law.forced, ((0, 0), (0, rows.room - len(law.half)), (0, 0))))


def _overrun(rows: Rows) -> int:
    """How far the blocks that start inside the state can reach."""
    return rows.size + rows.block - 1 if rows.bounded else 2 * rows.room


def _products(half: Array, ar: Array, lag: Any, count: int) -> Array:
    """Row `lag` of half ar' + ar half', from the diagonal on."""
    halves, ars = window(half, lag, count), window(ar, lag, count)
    return halves[:1] * ars + ars[:1] * halves


def _slot(rows: Rows, time: Array) -> Array:
    return lax.rem(time, np.int32(rows.size)) * rows.room


def _put(band: Array, slot: Array, column: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(band, column, slot, 0, allow_negative_indices=False)


def _is_first(x: Array) -> Array:
    return lax.broadcasted_iota(jnp.int32, x.shape, 0) == 0


def _doubled_first(x: Array) -> Array:
    return jnp.where(_is_first(x), 2 * x, x)
