"""The fits of many candidates in one program, and their scores."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.batching.buckets import Group
from tsjax.batching.executor import run
from tsjax.batching.series import Series, map_rows
from tsjax.fitting.estimator import Estimator
from tsjax.models.procedure import Estimate
from tsjax.numerics.criteria import information_criterion

CRITERIA = ("aicc", "aic", "bic")
# With fewer observations AICc is undefined for every candidate.
FEWEST_TO_COMPARE = 5


class Trial(NamedTuple):
    """One candidate's fit to one series.

    `merit` is the log-likelihood less any penalty, and NaN if the candidate must not be chosen.
    """

    estimate: Estimate
    merit: Any


@dataclass(frozen=True)
class _Trials:
    """A program that fits each row's `candidate`, and asks it whether it `accepts` the result."""

    estimator: Estimator

    def __call__(self, batch: Series, count: Array, lanes: int) -> Trial:
        return map_rows(self._rate, (batch, self.estimator(batch, count, lanes)), count, lanes)

    def _rate(self, row: tuple[Series, Estimate]) -> Trial:
        (series, found), penalty = row, self.estimator.criterion.penalty
        merit = found.loglik if penalty is None else found.loglik - penalty(found.params)
        return Trial(found, jnp.where(series.candidate.accepts(found, series), merit, jnp.nan))


def run_trials(
    estimator: Estimator, block: Series, group: Group, rows: np.ndarray, candidates: Any
) -> Trial:
    """Fit row `rows[i]` of `block` by the model in row i of the pytree `candidates`."""
    queue = block.block(rows, group.width)._replace(candidate=candidates)
    everyone = group._replace(rows=np.arange(len(rows)))
    return run(_Trials(estimator), queue, [everyone], progress=False)


def put_rows(whole: Any, rows: Any, part: Any) -> None:
    """Write the stacked results `part` into these rows of `whole`, a tree of the same form."""
    for kept, new in zip(*map(jax.tree.leaves, (whole, part)), strict=True):
        kept[rows] = new


def score(criterion: str, loglik: np.ndarray, n_params: np.ndarray, nobs: np.ndarray) -> np.ndarray:
    """The information criterion; infinite for a candidate that failed or has too few data."""
    value = information_criterion(criterion, loglik, n_params, nobs)
    return np.where((nobs > n_params + 1) & np.isfinite(value), value, np.inf)


class LastValue(NamedTuple):
    """The random walk of each series in a block: what is left when no candidate can be compared."""

    first: np.ndarray
    sigma2: np.ndarray
    loglik: np.ndarray
    nobs: np.ndarray


def last_value(y: np.ndarray) -> LastValue:
    """Estimate the random walks of the rows of `y`, each with at least one observation."""
    found = np.zeros((4, len(y)))
    for row, series in enumerate(y):
        times = np.flatnonzero(~np.isnan(series))
        steps, count = np.diff(times), len(times) - 1
        sigma2 = (np.diff(series[times]) ** 2 / steps).sum() / max(count, 1)
        loglik = -0.5 * (np.log(2 * np.pi * sigma2 * steps) + 1).sum() if sigma2 > 0 else 0.0
        found[:, row] = series[times[0]], sigma2, loglik, count
    return LastValue(*found)
