"""STL for several seasons (Bandara, Hyndman and Bergmeir, 2021), with the settings of R's `mstl`.

Without robustness weights every smoother is a fixed linear filter. Its weights are worked out once,
and then serve all passes.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.numerics.gaps import branch_on_gaps, observed_mean, shift, split_missing, start_index
from tsjax.numerics.loess import neighbourhoods, tricube
from tsjax.numerics.seasons import last_index

Filter = Callable[[Array], Array]

_INNER_PASSES = 2


def decompose(
    y: Array, periods: Sequence[float], windows: Sequence[int], iterations: int
) -> tuple[Array, Array]:
    """The trend (T,) and seasons (S, T) of `y`, for periods from the shortest up.

    They hold from the first observation to the last, gaps included, and are finite elsewhere.
    """
    start, mean = start_index(y), observed_mean(y)
    length = last_index(y) + 1 - start
    x, seen = split_missing(shift(y - mean, -start))

    def run(gaps: bool) -> tuple[Array, Array]:
        mask = seen if gaps else None
        stls = [
            _stl(len(y), length, mask, *one, y.dtype) for one in zip(periods, windows, strict=True)
        ]

        def iterate(parts: tuple[Array, list[Array]], _: None) -> tuple:
            trend, seasons = parts[0], list(parts[1])
            for index, stl in enumerate(stls):
                trend, seasons[index] = stl(x - sum(seasons) + seasons[index])
            return (trend, seasons), None

        zero, rounds = jnp.zeros_like(x), iterations if len(periods) > 1 else 1
        trend, seasons = lax.scan(iterate, (zero, [zero] * len(stls)), length=rounds)[0]
        return shift(trend, start, 0) + mean, jnp.stack([shift(s, start, 0) for s in seasons])

    return branch_on_gaps(y, lambda: run(True), lambda: run(False))


def absorbed_share(length: Array, period: float, window: int) -> Array:
    """About what share of an observation's noise ends up in its own seasonal value."""
    # Tricube weights have a mean of 0.58; a window wider than the data weighs them nearly alike.
    return 1 / jnp.minimum(jnp.maximum(length / period, 2), 0.58 * (window + 1))


def _stl(
    size: int, length: Array, seen: Array | None, period: float, window: int, dtype: np.dtype
) -> Callable[[Array], tuple[Array, Array]]:
    """STL as a function from a series to its trend and season; `seen` is None without gaps."""
    whole = round(period)
    trend_window = math.ceil(1.5 * period / (1 - 1.5 / window)) | 1
    smooth_trend = _interpolated_loess(size, length, seen, trend_window, dtype)
    low_pass = _interpolated_loess(size, length, None, whole | 1, dtype)
    smooth_cycles = _cycle_smoother(size, length, seen, period, window, dtype)

    def stl(x: Array) -> tuple[Array, Array]:
        def one_pass(parts: tuple[Array, Array], _: None) -> tuple:
            level = extended = smooth_cycles(x - parts[0])
            for order in (whole, whole):
                sums = jnp.pad(jnp.cumsum(level), (1, 0))
                level = (sums[order:] - sums[:-order]) / order
            level = (level[:-2] + level[1:-1] + level[2:]) / 3
            season = extended[whole:-whole] - low_pass(level)
            return (smooth_trend(x - season), season), None

        return lax.scan(one_pass, (jnp.zeros_like(x), jnp.zeros_like(x)), length=_INNER_PASSES)[0]

    return stl


def _cycle_smoother(
    size: int, length: Array, seen: Array | None, period: float, window: int, dtype: np.dtype
) -> Filter:
    """Local means across cycles, for each season; the result runs a period past both ends.

    Each cycle starts at the time point nearest to its true start, so a fractional period does not
    drift.
    """
    whole, count = round(period), math.ceil(size / period) + 1
    targets = np.arange(-2, count + 2)
    starts = np.floor(targets * period + 0.5).astype(int)
    grid = starts[2:-2, None] + np.arange(math.ceil(period))
    inside, grid = grid < length, np.minimum(grid, size - 1)

    if seen is None:
        # A season has been observed in all cycles, or in all but the last.
        most = jnp.sum(inside[:, 0])
        full, fewer = (
            _complete_loess(count, n, jnp.asarray(targets), -2, 1, window, 0, dtype)
            for n in (most, most - 1)
        )
        in_all = inside.sum(0, keepdims=True) == most

        def smooth(cycles: Array) -> Array:
            return jnp.where(in_all, full(cycles), fewer(cycles))
    else:

        def smooth(cycles: Array) -> Array:
            def one(x: Array, known: Any) -> Array:
                return _loess_with_gaps(known, jnp.asarray(targets), window, 0, dtype)(x)

            return jax.vmap(one, 1, 1)(cycles, inside & seen[grid])

    if period == whole:
        spare = count * whole - size
        return lambda x: smooth(jnp.pad(x, (0, spare)).reshape(grid.shape)).ravel()[whole:][
            : size + 2 * whole
        ]
    wanted = np.arange(-whole, size + whole)
    cycle = np.searchsorted(starts, wanted, "right") - 1
    return lambda x: smooth(x[grid])[cycle, wanted - starts[cycle]]


def _interpolated_loess(
    size: int, length: Array, seen: Array | None, window: int, dtype: np.dtype
) -> Filter:
    """Local lines at steps of a tenth of the window and at the end, joined by straight lines."""
    jump = math.ceil(window / 10)
    knots = jnp.minimum(jnp.arange(0, size + jump, jump), length - 1)
    if seen is None:
        at_knots = _complete_loess(size, length, knots, 0, jump, window, 1, dtype)
    else:
        at_knots = _loess_with_gaps(seen, knots, window, 1, dtype)
    widths = jnp.diff(knots)[:, None]
    shares = (jnp.minimum(jnp.arange(jump)[None], widths) / jnp.maximum(widths, 1)).astype(dtype)

    def smooth(x: Array) -> Array:
        fitted = at_knots(x)
        return (fitted[:-1, None] + shares * jnp.diff(fitted)[:, None]).ravel()[:size]

    return smooth


def _loess_with_gaps(
    seen: Array, targets: Array, window: int, degree: int, dtype: np.dtype
) -> Filter:
    """Loess at `targets`, of the points that are `seen`; 0 if there are none."""
    observed, first, radius = neighbourhoods(seen, targets, window)
    times = observed[first[:, None] + jnp.arange(min(window, len(seen)))[None]]
    weights = _weights(times - targets[:, None], times < len(seen), radius, degree, dtype)
    return lambda x: (weights * x[jnp.minimum(times, len(seen) - 1)]).sum(1)


def _complete_loess(
    size: int,
    length: Array,
    targets: Array,
    origin: int,
    jump: int,
    window: int,
    degree: int,
    dtype: np.dtype,
) -> Filter:
    """Loess along axis 0 of the first `length` of `size` points, with no costly gathering.

    Until they near the end, `targets` lie `jump` apart from `origin` on. Those in the middle share
    their weights, and those near either end share their points.
    """
    half, span, count = window // 2, min(window, size), len(targets)

    def near_end(first: Array, targets: Array) -> Array:
        radius = jnp.maximum(targets - first, first + jnp.minimum(length, window) - 1 - targets)
        radius = jnp.maximum(radius + jnp.maximum(window - length, 0) // 2, 1)
        times = first + jnp.arange(span)[None]
        return _weights(times - targets[:, None], times < length, radius, degree, dtype)

    n_early = min(math.ceil((half - origin) / jump), count)
    n_late, last_window = min(n_early + 2, count), jnp.maximum(length - window, 0)
    first_late = jnp.clip((length - 1 - half - origin) // jump + 1, 0, count - n_late)
    early = near_end(jnp.zeros_like(length), targets[:n_early])
    late = near_end(last_window, lax.dynamic_slice_in_dim(targets, first_late, n_late))
    place = jnp.arange(count)
    is_late = (origin + jump * place > length - 1 - half)[:, None]

    def smooth(x: Array) -> Array:
        columns = x.reshape(size, -1)
        fitted = jnp.pad(early @ columns[:span], ((0, count - n_early), (0, 0)))
        if count > n_early and window <= size:
            middle = columns[origin + n_early * jump - half :]
            fitted += jnp.pad(
                _central(middle, window, jump, count - n_early), ((n_early, 0), (0, 0))
            )
        ends = late @ lax.dynamic_slice_in_dim(columns, last_window, span)
        fitted = jnp.where(is_late, ends[jnp.clip(place - first_late, 0, n_late - 1)], fitted)
        return fitted.reshape(count, *x.shape[1:])

    return smooth


def _central(columns: Array, window: int, jump: int, count: int) -> Array:
    """Tricube means of `count` windows of rows, `jump` apart, as a product of small matrices."""
    per_block = math.ceil(window / jump)
    rows, blocks = per_block * jump, math.ceil(count / per_block)
    x = (np.arange(2 * rows)[:, None] - jump * np.arange(per_block)) / (window // 2) - 1
    weights = tricube(jnp.asarray(x, columns.dtype))
    needed = (blocks + 1) * rows
    padded = jnp.pad(columns[:needed].T, ((0, 0), (0, max(needed - len(columns), 0))))
    padded = padded.reshape(-1, blocks + 1, rows)
    pairs = jnp.concatenate([padded[:, :-1], padded[:, 1:]], 2)
    means = pairs @ (weights / weights.sum(0, keepdims=True))
    return means.reshape(len(padded), -1)[:, :count].T


def _weights(distances: Array, used: Array, radius: Array, degree: int, dtype: np.dtype) -> Array:
    """For each target's row of `distances` to its neighbours, their weights in its loess fit."""
    x = distances.astype(dtype) / radius[:, None].astype(dtype)
    weights = jnp.where(used, tricube(x), 0)
    mass = weights.sum(1, keepdims=True)
    weights /= jnp.where(mass > 0, mass, 1)
    if not degree:
        return weights
    centre = (weights * x).sum(1, keepdims=True)
    spread = (weights * (x - centre) ** 2).sum(1, keepdims=True)
    sloped = spread > 1e-6
    return weights * (
        1 - jnp.where(sloped, centre / jnp.where(sloped, spread, 1), 0) * (x - centre)
    )
