"""A forward search for spikes and steps in a regression whose errors are a noisy random walk.

One backward pass gives the gain from a spike or a step at every time (de Jong and Penzer, 1998).
The walk's share of the variance is profiled over a grid, so that a step can take its place.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from tsjax.numerics import dense
from tsjax.numerics.gaps import observed_mean, observed_rms, split_missing

# The weights of simple smoothing that the grid stands for.
_SMOOTHING = (0, 0.04, 0.1, 0.2, 0.35, 0.55, 0.8, 1)
# One event can hide another, so the search goes on for this many that do not pay their way.
_PATIENCE = 4
_POINTS_PER_EVENT = 5
_FALSE_ALARMS = 0.02


class _Filter(NamedTuple):
    """The Kalman gains (T,), and one over the errors' deviations: 0 at gaps and the first value."""

    gain: Array
    weight: Array

    def whiten(self, x: Array) -> Array:
        def step(level: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            return level + row[1] * (row[0] - level), row[0] - level

        return self.weight * lax.scan(step, jnp.zeros_like(x[0]), (x, self.gain))[1]

    def overlaps(self, white: Array) -> Array:
        """The products (2, T) of `white` with a whitened spike, and step, at each time."""

        def step(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            spike = row[0] - row[1] * later
            return later + spike, jnp.stack([spike, later + spike])

        rows = (white * self.weight, self.gain)
        return lax.scan(step, jnp.zeros_like(white[0]), rows, reverse=True)[1].T

    def squares(self) -> Array:
        """The squared lengths (2, T) of those."""

        def step(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            both = row[0] + jnp.stack([row[1], 1 - row[1]]) ** 2 * later
            return both[1], both

        rows = (self.weight**2, self.gain)
        return lax.scan(step, jnp.zeros_like(self.gain[0]), rows, reverse=True)[1].T


def _filter(alpha: Array, seen: Array) -> _Filter:
    noise, walk = 1 - alpha, alpha**2

    def step(doubt: Array, row: tuple[Array, Array]) -> tuple[Array, _Filter]:
        seen, first = row
        gain = jnp.where(first, 1, jnp.where(seen, doubt / (doubt + noise), 0))
        weight = jnp.where(seen & ~first, lax.rsqrt(doubt + noise), 0)
        return jnp.where(seen, gain * noise, doubt) + walk, _Filter(gain, weight)

    return lax.scan(step, jnp.ones_like(alpha), (seen, seen & (jnp.cumsum(seen) == 1)))[1]


class _Regression(NamedTuple):
    """Generalised least squares, a column at a time."""

    basis: Array  # (columns, T), orthonormal or 0
    residual: Array
    scores: Array  # (2, T), the residual's `overlaps`
    room: Array  # (2, T), what the basis leaves of the `squares`


def _with_column(own: _Filter, fit: _Regression, x: Array, slot: Array) -> tuple[Any, Array]:
    """The regression with `x` added, and the length of what was new in it: 0 if nothing was."""
    new = own.whiten(x)
    for _ in range(2):
        new -= (fit.basis @ new) @ fit.basis
    size = jnp.linalg.norm(new)
    size = jnp.where(size > jnp.finfo(x.dtype).eps ** 0.5 * jnp.linalg.norm(x), size, 0)
    unit = new / jnp.where(size > 0, size, jnp.inf)
    effect, overlaps = unit @ fit.residual, own.overlaps(unit)
    later = (fit.residual - effect * unit, fit.scores - effect * overlaps, fit.room - overlaps**2)
    return _Regression(fit.basis.at[slot].set(unit), *later), size


def _column(event: Array, length: int) -> Array:
    """The regressor of an event: a spike at the time `event`, or a step at `event - length`."""
    time = jnp.arange(length)
    return jnp.where(event < length, time == event, time >= event - length)


class _Search(NamedTuple):
    fits: _Regression
    events: Array
    count: Array
    cost: Array  # the penalties of the events so far
    best: tuple[Array, Array, Array]  # the least penalised deviance, its count and its filter


def find_events(y: Array, design: Array, threshold: float | None, limit: int) -> Array:
    """The sizes (2, T) of the spikes and the steps in `y` (T,), and 0 at all other times.

    `design` (T, m) holds known regressors; a constant is implied. An event must lower the deviance
    by `threshold` squared, which by default grows with the length.
    """
    length, known, eps = len(y), design.shape[1], jnp.finfo(y.dtype).eps
    centred, seen = split_missing(y - observed_mean(y))
    scale = observed_rms(jnp.where(seen, centred, jnp.nan))
    scale = jnp.where(scale > 0, scale, 1)
    z, count = centred / scale, seen.sum().astype(y.dtype)
    filters = jax.vmap(_filter, (0, None))(jnp.array(_SMOOTHING, y.dtype), seen)
    add = jax.vmap(_with_column, (0, 0, None, None))

    def begin(own: _Filter) -> _Regression:
        white = own.whiten(z)
        basis = jnp.zeros((known + limit, length), y.dtype)
        return _Regression(basis, white, own.overlaps(white), own.squares())

    start, columns = jax.vmap(begin)(filters), jnp.where(seen[None], design.T, 0)
    fits, sizes = lax.scan(lambda f, x: add(filters, f, *x), start, (columns, jnp.arange(known)))
    spare = count - 1 - (sizes[:, 0] > 0).sum()
    # The likelihood is restricted to what the known regressors leave.
    logs = 2 * (_log_or_zero(sizes).sum(0) - _log_or_zero(filters.weight).sum(1))
    floor = count * (eps + (64 * eps * observed_rms(y) / scale) ** 2)
    critical = -ndtri(_FALSE_ALARMS / (4 * count)) if threshold is None else threshold

    def deviance(squares: Array) -> Array:
        return spare * jnp.log(jnp.maximum(squares, 64 * floor)) + logs

    # A step with only one value before or after it is a spike.
    before = jnp.cumsum(seen) - seen
    allowed = jnp.stack([seen, seen & (before >= 2) & (count - before >= 2)])

    def extend(search: _Search) -> _Search:
        fits, slot = search.fits, search.count
        possible = allowed[None] & (fits.room > eps**0.5 * start.room)
        gains = jnp.where(possible, fits.scores**2 / jnp.where(possible, fits.room, 1), 0)
        gains = gains.reshape(len(gains), -1)
        after = deviance((fits.residual**2).sum(1) - gains.max(1))
        which = after.argmin()
        event = jnp.argmax(gains[which] >= (1 - eps**0.5) * gains[which].max())
        cost = search.cost + critical**2 * spare / (spare - slot - 1.5)
        found = (after[which] + cost, slot + 1, which)
        best = jax.tree.map(
            lambda a, b: jnp.where(found[0] < search.best[0], a, b), found, search.best
        )
        fits = add(filters, fits, _column(event, length).astype(y.dtype), known + slot)[0]
        return _Search(fits, search.events.at[slot].set(event), slot + 1, cost, best)

    def goes_on(search: _Search) -> Array:
        most = jnp.minimum(limit, spare // _POINTS_PER_EVENT)
        return search.count < jnp.minimum(most, search.best[1] + _PATIENCE)

    plain, none = deviance((fits.residual**2).sum(1)), jnp.zeros((), int)
    first = _Search(
        fits, jnp.zeros(limit, int), none, 0 * count, (plain.min(), none, plain.argmin())
    )
    search = lax.while_loop(goes_on, extend, first)

    own, basis = jax.tree.map(lambda x: x[search.best[2]], (filters, search.fits.basis[:, known:]))
    kept = jnp.arange(limit) < search.best[1]
    white = jax.vmap(lambda x: own.whiten(_column(x, length).astype(y.dtype)))(search.events)
    triangle = jnp.where(kept[None] & kept[:, None], basis @ white.T, jnp.eye(limit, dtype=y.dtype))
    effects = jnp.where(kept, basis @ own.whiten(z), 0)
    found = dense.solve_triangular(triangle, effects[:, None], lower=False)[:, 0] * scale
    return jnp.zeros(2 * length, y.dtype).at[search.events].add(found).reshape(2, length)


def _log_or_zero(x: Array) -> Array:
    return jnp.log(jnp.where(x > 0, x, 1))
