"""The search for the thresholds of a TAR. Cut i puts the first i sorted rows below a threshold."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.numerics.split_regression import (
    SortedRows,
    add_row,
    empty_triangle,
    fewest_rows,
    running_rss,
)

# The lower cuts that each of the two rounds of a three-regime search tries side by side.
ANCHORS = 256


class Sweep(NamedTuple):
    """A regime with one end held at `cut`, and the other at every cut above or below it."""

    regime: int
    cut: Any
    upward: bool


class CutSearch(NamedTuple):
    """The likelihood of one series and delay as a function of its cuts.

    Each regime has a score, which is infinite if it is not allowed. The sum of the scores is
    least where the likelihood is greatest.
    """

    rows: SortedRows
    columns: np.ndarray  # (regimes, k): which coefficients each regime has
    trim: float
    common_variance: bool

    def best(self) -> tuple[Array, Array]:
        """The best cuts (regimes - 1,) and their deviance, which is infinite if there are none."""
        top = len(self.columns) - 1
        low, high = self._scores([Sweep(0, 0, True), Sweep(top, self.rows.count, False)])
        if top == 1:
            return jnp.argmin(low + high)[None], self._deviance((low + high).min())
        upper = self._best_upper_cut(low, high)
        total = low + self._scores([Sweep(1, upper, False)])[0] + high[upper]
        return jnp.stack([jnp.argmin(total), upper]), self._deviance(total.min())

    def profiles(self, cuts: Array) -> Array:
        """The deviance as each cut moves and the others stay at `cuts`, (regimes - 1, T + 1)."""
        ends, count = [0, *cuts, self.rows.count], len(cuts)
        below = [Sweep(j, ends[j], True) for j in range(count)]
        above = [Sweep(j + 1, ends[j + 2], False) for j in range(count)]
        lower, upper = self._scores(below + above).reshape(2, count, -1)
        total = lower + upper
        if count == 2:
            total = total + jnp.stack([upper[1, cuts[1]], lower[0, cuts[0]]])[:, None]
        return self._deviance(total)

    def _deviance(self, total: Array) -> Array:
        """Minus twice the log-likelihood, up to a constant, from a sum of scores."""
        return self.rows.count * jnp.log(total) if self.common_variance else total

    def _fewest(self, regime: int) -> Array:
        return fewest_rows(self.rows.count, self.trim, int(self.columns[regime].sum()))

    def _score(self, rss: Array, mass: Array) -> Array:
        rss = jnp.maximum(rss, float(jnp.finfo(rss.dtype).eps) ** 1.25 * mass)
        return rss if self.common_variance else mass * jnp.log(rss / mass)

    def _mass(self) -> Array:
        """The weight below each cut."""
        return jnp.pad(jnp.cumsum(self.rows.weights), (1, 0))

    def _scores(self, sweeps: Sequence[Sweep]) -> Array:
        """The score of each sweep's regime at every cut, (len(sweeps), T + 1)."""
        rows, mass = self.rows, self._mass()
        cuts = jnp.arange(len(mass))
        lanes = []
        for regime, cut, upward in sweeps:
            weights = jnp.where((cuts[:-1] >= cut) == upward, rows.weights, 0)
            lane = (jnp.where(self.columns[regime][None], rows.x, 0), rows.y, weights)
            lanes.append([part if upward else part[::-1] for part in lane])
        sums = running_rss(*(jnp.stack(part, -1) for part in zip(*lanes, strict=True)))
        scores = []
        for rss, (regime, cut, upward) in zip(sums.T, sweeps, strict=True):
            sign = 1 if upward else -1
            allowed = rows.separable & (sign * (cuts - cut) >= self._fewest(regime))
            score = self._score(rss[::sign], jnp.where(allowed, sign * (mass - mass[cut]), 1))
            scores.append(jnp.where(allowed, score, jnp.inf))
        return jnp.stack(scores)

    def _best_upper_cut(self, low: Array, high: Array) -> Array:
        """The upper cut of the best pair, given the scores of the outer regimes.

        Trying every pair costs T**2. So a fixed number of lower cuts each meet every upper cut:
        all of them if two rounds are enough, or else an even grid and then its best stretch.
        """
        room = self.rows.count - self._fewest(1) - self._fewest(2)
        rank = jnp.cumsum(jnp.isfinite(low) & (jnp.arange(len(low)) <= room))
        stride, lanes = -(-rank[-1] // ANCHORS), jnp.arange(ANCHORS)

        def search(ranks: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
            ranks = jnp.clip(ranks, 1, rank[-1])
            anchors = jnp.searchsorted(rank, ranks)
            scores, uppers = self._best_above(anchors, high)
            scores = scores + low[anchors]
            best = jnp.argmin(scores)
            nearby = ranks[best] + (lanes - ANCHORS // 2) * -(-2 * stride // ANCHORS)
            return jnp.where(stride <= 2, ranks + 1, nearby), (scores[best], uppers[best])

        scores, uppers = lax.scan(search, 1 + lanes * stride, length=2)[1]
        return uppers[jnp.argmin(scores)]

    def _best_above(self, anchors: Array, high: Array) -> tuple[Array, Array]:
        """For each lower cut, the least score of the two regimes above it, and the upper cut."""
        rows, mass, fewest = self.rows, self._mass(), self._fewest(1)
        x, y = rows.x[:, self.columns[1], None], rows.y[:, None]
        mass_below = mass[anchors]

        def step(state: Any, row: Any) -> tuple[Any, None]:
            (triangle, least, upper), (x, y, weight, cut, mass, high) = state, row
            triangle = add_row(triangle, x, y, jnp.where(cut > anchors, weight, 0))
            score = self._score(triangle.rss, mass - mass_below) + high
            better = (cut - anchors >= fewest) & (score < least)
            return (triangle, jnp.where(better, score, least), jnp.where(better, cut, upper)), None

        cuts = jnp.arange(1, len(mass))
        never = jnp.full(ANCHORS, jnp.inf, y.dtype)
        start = (empty_triangle(x[0], y[0], never), never, jnp.zeros(ANCHORS, cuts.dtype))
        return lax.scan(step, start, (x, y, rows.weights, cuts, mass[1:], high[1:]))[0][1:]
