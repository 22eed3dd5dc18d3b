"""The fits of many candidates in one program, and their scores."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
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

    `merit` is the log-likelihood less any penalty. Only an `accepted` candidate may be chosen.
    """

    estimate: Estimate
    merit: Any
    accepted: Any


@dataclass(frozen=True)
class _Trials:
    """A program that fits each row's `candidate`, and asks it whether it `accepts` the result."""

    estimator: Estimator

    def __call__(self, batch: Series, count: Array, lanes: int) -> Trial:
        return map_rows(self._rate, (batch, self.estimator(batch, count, lanes)), count, lanes)

    def _rate(self, row: tuple[Series, Estimate]) -> Trial:
        (series, found), penalty = row, self.estimator.criterion.penalty
        merit = found.loglik if penalty is None else found.loglik - penalty(found.params)
        return Trial(found, merit, series.candidate.accepts(found, series))


def run_trials(
    estimator: Estimator, block: Series, group: Group, rows: np.ndarray, candidates: Any
) -> Trial:
    """Fit row `rows[i]` of `block` by the model in row i of the pytree `candidates`."""
    return run_candidates(_Trials(estimator), block, group, rows, candidate=candidates)


def run_candidates(program: Any, block: Series, group: Group, rows: np.ndarray, **own: Any) -> Any:
    """`program` for these rows of `block`, which may repeat, each with its `own` fields."""
    queue = block.block(rows, group.width)._replace(**own)
    return run(program, queue, [group._replace(rows=np.arange(len(rows)))], progress=False)


def take_rows(whole: Any, rows: Any) -> Any:
    """These rows of a tree of stacked results."""
    return jax.tree.map(lambda leaf: leaf[rows], whole)


def put_rows(whole: Any, rows: Any, part: Any) -> None:
    """Write the stacked results `part` into these rows of `whole`, a tree of the same form."""
    for kept, new in zip(*map(jax.tree.leaves, (whole, part)), strict=True):
        kept[rows] = new


def score(criterion: str, loglik: np.ndarray, n_params: np.ndarray, nobs: np.ndarray) -> np.ndarray:
    """The information criterion; infinite for a candidate that failed or has too few data."""
    value = information_criterion(criterion, loglik, n_params, nobs)
    return np.where((nobs > n_params + 1) & np.isfinite(value), value, np.inf)
