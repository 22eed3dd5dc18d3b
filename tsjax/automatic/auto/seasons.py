"""Seasonal patterns that are trusted only as far as other cycles bear them out.

A seasonal value is the mean of the detrended values of its season, with the other cycles discounted
by their distance. Each value is predicted from the other cycles alone. That decides how fast the
pattern may change, and how far its smooth and its rough part are shrunk towards 0.

Periods are data, so that one program serves them all; 0 stands for none.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.automatic.auto.arithmetic import line, over, safe_log
from tsjax.models.units import rounding_noise
from tsjax.numerics.gaps import shift, split_missing, start_index
from tsjax.numerics.seasons import last_index

DISCOUNTS = (1.0, 0.85, 0.7, 0.5)
# Errors are not independent, so the evidence between discounts counts for less than it seems.
_TEMPER = 0.3
# A part that predicts less than this share of itself in other cycles is dropped.
_LEAST_SHARE = 0.1


class Seasons(NamedTuple):
    """The patterns of K periods: `values` (K, T), the `shares` (K, discounts, 2) of each smooth and
    rough mean in them, and the `evidence` (K,) for each, as a likelihood-ratio statistic.
    """

    values: Array
    shares: Array
    evidence: Array


def find_seasons(z: Array, periods: Array, shortest: float, shares: Array | None = None) -> Seasons:
    """The seasonal patterns of `z`, up to its last observation. `shares` are estimated if None.

    No period is below `shortest`. One that does not fit twice into the series gets no pattern.
    """
    if not len(periods):
        return Seasons(z[None][:0], jnp.zeros((0, len(DISCOUNTS), 2), z.dtype), z[:0])
    several = len(periods) > 1

    def refine(fixed: Array, turn: tuple[Array, Array]) -> tuple[Array, None]:
        index, first = turn
        rest = z - fixed.sum(0) + fixed[index]
        return fixed.at[index].set(
            _fixed(rest, fixed[index], periods[index], shortest, first)
        ), None

    rounds = np.arange(len(periods) * (1 + several))
    turns = (jnp.asarray(rounds % len(periods)), jnp.asarray(rounds < len(periods)))
    fixed = lax.scan(refine, jnp.zeros((len(periods), len(z)), z.dtype), turns)[0]

    def changing(row: tuple[Array, Array, Array | None]) -> Seasons:
        own, period, shares = row
        return _changing(z - fixed.sum(0) + own, own, period, shortest, shares)

    return lax.map(changing, (fixed, periods, shares))


def fixed_pattern(z: Array, period: Array, shortest: float) -> Array:
    """The mean (T,) of each season, about a moving average."""
    return _fixed(z, jnp.zeros_like(z), period, shortest, jnp.array(True))


def better_period(z: Array, one: float, other: float) -> Array:
    """Of two close periods, that whose cycles predict each other better; `one` on a tie."""

    def misfit(period: Array) -> Array:
        values, seen = split_missing(_detrended(z, jnp.zeros_like(z), period, jnp.array(True)))
        own = jnp.stack([values, seen.astype(z.dtype)], 1)
        others = _other_cycles(own, period, jnp.full(2, DISCOUNTS[1], z.dtype), one)
        return jnp.where(seen, (values - over(*others.T)) ** 2, 0).sum()

    periods = jnp.array([one, other], z.dtype)
    first, second = lax.stop_gradient(jax.vmap(misfit)(periods))
    return jnp.where(second < 0.999 * first, periods[1], periods[0])


def fits_twice(z: Array, period: Array) -> Array:
    """Whether there is a `period`, and `z` spans two of its cycles."""
    return (period > 0) & (last_index(z) + 1 - start_index(z) >= jnp.floor(2 * period))


def _fixed(z: Array, guess: Array, period: Array, shortest: float, inner_only: Array) -> Array:
    values, seen = split_missing(_detrended(z, guess, period, inner_only))
    own = jnp.stack([values, seen.astype(z.dtype)], 1)
    sums = own + _other_cycles(own, period, jnp.ones(2, z.dtype), shortest)
    return jnp.where(fits_twice(z, period), over(*sums.T), 0)


def _changing(
    z: Array, guess: Array, period: Array, shortest: float, shares: Array | None
) -> Seasons:
    values, seen = split_missing(_detrended(z, guess, period, jnp.array(False)))
    smooth = jnp.where(seen, _moving_mean(values, seen, jnp.maximum(period / 4, 2)), 0)
    own = jnp.stack([smooth, values - smooth, seen.astype(z.dtype)], 1)[:, None]  # (T, 1, 3)
    discounts = jnp.array(DISCOUNTS, z.dtype)[:, None]
    others = _other_cycles(jnp.tile(own, (1, len(DISCOUNTS), 1)), period, discounts, shortest)

    predicted = over(others[..., :2], others[..., 2:]) * own[..., 2:]
    slopes = over((predicted * own[..., :2]).sum(0), (predicted**2).sum(0))
    trusted = jnp.clip((slopes - _LEAST_SHARE) / (1 - _LEAST_SHARE), 0, 1)
    errors = values[:, None] - (predicted * trusted[None]).sum(2)
    evidence = seen.sum() * (safe_log(values @ values) - safe_log((errors**2).sum(0)))
    usable = fits_twice(z, period) & (values @ values > seen.sum() * rounding_noise(z.dtype) ** 2)
    if shares is None:
        shares = jnp.where(usable, jax.nn.softmax(_TEMPER * evidence / 2)[:, None] * trusted, 0)
    means = over((others + own)[..., :2], (others + own)[..., 2:])
    return Seasons((means * shares[None]).sum((1, 2)), shares, jnp.where(usable, evidence.max(), 0))


def _detrended(z: Array, season: Array, period: Array, inner_only: Array) -> Array:
    """`z` less a trend through `z - season`; if `inner_only`, NaN for half a period at the ends."""
    straight = line(z - season)[0]
    trend = straight + _moving_mean(*split_missing(z - season - straight), jnp.maximum(period, 1))
    time = jnp.arange(len(z))
    margin = jnp.minimum(time - start_index(z), last_index(z) - time) + 0.5
    return jnp.where(inner_only & (margin < period / 2), jnp.nan, z - trend)


def _moving_mean(values: Array, seen: Array, width: Array) -> Array:
    """The mean of what is `seen` in a centred window, whose ends count in part."""
    both = jnp.stack([values, seen.astype(values.dtype)], 1)
    totals = jnp.pad(jnp.cumsum(both, 0), ((1, 0), (0, 0)))
    reach = jnp.floor((width - 1) / 2)
    part, time = (width - 1) / 2 - reach, jnp.arange(len(values))

    def within(reach: Array) -> Array:
        return (
            totals[jnp.minimum(time + reach + 1, len(time))] - totals[jnp.maximum(time - reach, 0)]
        )

    steps = reach.astype(int)
    return over(*((1 - part) * within(steps) + part * within(steps + 1)).T)


def _other_cycles(x: Array, period: Array, discount: Array, shortest: float) -> Array:
    """The sum of discount**|k| x[t + k period] over all k but 0, by doubling the reach."""

    def double(sums: tuple[Array, Array], cycles: Array) -> tuple[tuple[Array, Array], None]:
        steps = jnp.minimum(jnp.floor(cycles * period + 0.5), len(x)).astype(int)
        weight = (discount**cycles)[None]
        before, after = sums
        return (
            before + weight * shift(before, steps, 0),
            after + weight * shift(after, -steps, 0),
        ), None

    doublings = int(len(x) / shortest).bit_length()
    before, after = lax.scan(double, (x, x), 2 ** jnp.arange(doublings, dtype=x.dtype))[0]
    return (before - x) + (after - x)
