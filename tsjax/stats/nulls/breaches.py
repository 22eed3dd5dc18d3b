"""Likelihood ratios for the breaches of a value at risk, and their exact null distributions.

Breaches are rare, so these statistics take few values and are far from their chi-square limits.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import equinox as eqx
import numpy as np

from tsjax.stats.nulls.distributions import AbstractDistribution, ChiSquare

Kind = Literal["coverage", "independence", "both"]

# With more breaches than this the limit is close, and the outcomes are too many to list.
_MOST_LISTED = 2000
_TIE = 1e-5


def coverage_ratio(nobs: Any, breaches: Any, rate: float, xp: Any) -> Any:
    """Kupiec's statistic. `xp` is NumPy or JAX's NumPy."""
    expected = nobs * rate
    return _deviance(breaches, expected, xp) + _deviance(nobs - breaches, nobs - expected, xp)


def independence_ratio(counts: Sequence[Any], xp: Any) -> Any:
    """Christoffersen's statistic, from the counts of all pairs of days and of those with a breach
    first, second and on both days.
    """
    pairs, first, second, both = counts
    cells = [
        (both, first, second),
        (first - both, first, pairs - second),
        (second - both, pairs - first, second),
        (pairs - first - second + both, pairs - first, pairs - second),
    ]
    return sum(_deviance(seen, a * b / xp.maximum(pairs, 1), xp) for seen, a, b in cells)


def _deviance(seen: Any, expected: Any, xp: Any) -> Any:
    """One cell's part of a likelihood ratio, in a form that keeps its digits in float32."""
    excess = xp.where(seen > 0, seen - expected, 0) / xp.where(expected > 0, expected, 1)
    return 2 * xp.maximum(seen * xp.log1p(excess) - (seen - expected), 0)


class BreachLaw(AbstractDistribution):
    """The distribution over all sequences of `nobs` independent trials.

    For "independence" the rate is unknown, so it is over the sequences with as many `breaches`.
    The critical value is the largest statistic that does not reject.
    """

    nobs: Any
    breaches: Any
    rate: float = eqx.field(static=True)
    kind: Kind = eqx.field(static=True)

    def pvalue(self, statistic: np.ndarray) -> np.ndarray:
        statistic = np.broadcast_arrays(statistic, self.nobs)[0]
        found = np.array(self._limit().pvalue(statistic))
        for rows, values, tails in self._cases(found.shape):
            tied = statistic[rows] - _TIE * (1 + statistic[rows])
            found[rows] = np.append(tails, 0)[np.searchsorted(values, tied)]
        return np.where(np.isnan(statistic), np.nan, found)

    def critical_value(self, significance: float) -> np.ndarray:
        found = np.where(self.nobs > 0, self._limit().critical_value(significance), np.nan)
        for rows, values, tails in self._cases(found.shape):
            found[rows] = values[tails >= significance][-1] * (1 + _TIE) + _TIE
        return found

    def _limit(self) -> ChiSquare:
        return ChiSquare(2 if self.kind == "both" else 1)

    def _cases(self, shape: tuple[int, ...]) -> Iterator[tuple[Any, np.ndarray, np.ndarray]]:
        """The series that share a distribution, with its values and their upper tails."""
        conditional = self.kind == "independence"
        nobs, given = (np.broadcast_to(x, shape) for x in (self.nobs, self.breaches * conditional))
        listed = (nobs > 1) & ((given if conditional else nobs * self.rate) <= _MOST_LISTED)
        for n, x in set(zip(nobs[listed].tolist(), given[listed].tolist(), strict=True)):
            yield (nobs == n) & (given == x), *_outcomes(int(n), int(x), self.rate, self.kind)


@functools.lru_cache(256)
def _outcomes(n: int, given: int, rate: float, kind: Kind) -> tuple[np.ndarray, np.ndarray]:
    """The statistic's values in increasing order, and the chance of each or more."""
    x = np.array([given]) if kind == "independence" else _plausible(n * rate, n * rate, n)
    chance = _log_choose(n, x) + x * np.log(rate) + (n - x) * np.log1p(-rate)
    values = coverage_ratio(n, x, rate, np) * (kind != "independence")
    if kind != "coverage":
        repeats = _plausible(x[0] ** 2 / n, x[-1] ** 2 / n, x[-1])
        row, both, opens, closes = np.indices((len(x), len(repeats), 2, 2)).reshape(4, -1)
        x, both = x[row], repeats[both]
        # A sequence is a split of the breaches into runs, and of the other days around them.
        runs = x - both
        ways = _log_splits(x, runs) + _log_splits(n - x, runs + 1 - opens - closes)
        possible = np.isfinite(ways)
        chance = (chance[row] + ways - _log_choose(n, x))[possible]
        counts = (part[possible] for part in (x - closes, x - opens, both))
        values = values[row[possible]] + independence_ratio([n - 1, *counts], np)
    order, weights = np.argsort(values), np.exp(chance - chance.max())
    return values[order], np.minimum(weights[order][::-1].cumsum()[::-1] / weights.sum(), 1)


def _plausible(lowest_mean: float, highest_mean: float, most: int) -> np.ndarray:
    """The counts, no more spread than a Poisson's, that have any chance to speak of."""
    margin = 9 * highest_mean**0.5 + 15
    return np.arange(max(int(lowest_mean - margin), 0), min(int(highest_mean + margin), most) + 1)


def _log_choose(n: Any, k: Any) -> np.ndarray:
    from scipy import special

    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def _log_splits(total: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """The log of the number of ways to write `total` as a sum of so many positive `parts`."""
    possible = (parts >= 1) & (parts <= total)
    ways = _log_choose(np.where(possible, total - 1, 0), np.where(possible, parts - 1, 0))
    return np.where(possible | ((total == 0) & (parts == 0)), ways, -np.inf)
