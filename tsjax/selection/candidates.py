"""What the automatic models share: one pool for all candidates, their scores, and the report."""

import abc
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from tsjax.data.tables import Table, format_cell
from tsjax.fitting.estimator import Estimate
from tsjax.fitting.executor import missing_like, run
from tsjax.fitting.grouping import Group, group_rows, long_queue
from tsjax.fitting.pool import Search, minimize
from tsjax.fitting.procedure import Procedure
from tsjax.fitting.progress import Progress
from tsjax.fitting.series import Series, map_rows
from tsjax.fitting.survey import survey, usable_values
from tsjax.models.pure import on_fit

CRITERIA = ("aicc", "aic", "bic")
# With fewer observations AICc is undefined for every candidate.
FEWEST_TO_COMPARE = 5

_CELLS_PER_SLICE = 2**18


class Trial(NamedTuple):
    """One candidate's fit to one series. `loglik` is NaN if it must not be chosen."""

    params: Any
    loglik: Any
    nobs: Any
    point: Any
    status: Any
    steps: Any


@dataclass(frozen=True)
class _Pool:
    """A program that fits a padded model whose structure comes with each row, as `extra`."""

    family: Any
    search: Search

    def __call__(self, batch: Series, count: Array, lanes: int) -> Trial:
        context, data, starts = map_rows(self.family.prepare, batch, count, lanes)
        optima = minimize(self.family, self.search, data, starts, count, lanes)
        return map_rows(lambda row: self.family.finish(*row), (context, data, optima), count, lanes)


def run_trials(
    family: Any, search: Search, block: Series, group: Group, rows: np.ndarray, structure: Any
) -> Trial:
    """Fit row `rows[i]` of `block` with the structure in row i of the pytree `structure`."""
    queue = block.block(rows, group.width)._replace(extra=structure)
    everyone = group._replace(rows=np.arange(len(rows)))
    return run(_Pool(family, search), queue, [everyone], progress=False)


def score(criterion: str, loglik: np.ndarray, n_params: np.ndarray, nobs: np.ndarray) -> np.ndarray:
    """The information criterion; infinite for a candidate that failed or has too few data."""
    spare = nobs - n_params - 1
    weight = np.log(np.maximum(nobs, 1)) if criterion == "bic" else 2
    value = -2 * loglik + weight * n_params
    if criterion == "aicc":
        value = value + 2 * n_params * (n_params + 1) / np.maximum(spare, 1)
    return np.where((spare > 0) & np.isfinite(value), value, np.inf)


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


class Selection(Procedure):
    """Chooses among candidates for each series. Its parameters have the fields `structure`, which
    encodes the choice, `tried`, a row like it for each candidate, and their `scores`.
    """

    @abc.abstractmethod
    def _choose(self, block: Series, group: Group, search: Search, /) -> Estimate:
        """Fit a dense block of series that have no faults."""

    @abc.abstractmethod
    def _decode(self, structure: np.ndarray, /) -> Any:
        """The model that a row of `tried` stands for."""

    @on_fit
    def chosen(self, fit: Any) -> Any:
        """The model that the series got; for a panel a list, with None where there is none."""
        structures, usable = np.atleast_2d(fit.params.structure), np.atleast_1d(fit.ok)
        distinct, which = np.unique(structures[usable], axis=0, return_inverse=True)
        decoded = [self._decode(structure) for structure in distinct]
        models = np.full(len(usable), None)
        models[usable] = [decoded[index] for index in which.ravel()]
        return models.tolist() if fit._is_panel else models[0]

    @on_fit
    def candidates(self, fit: Any) -> Any:
        """`{model: score}` for all that were tried, best first; for a panel a list of those.

        A score is infinite if the candidate was rejected.
        """
        if fit._is_panel:
            return [self.candidates(one) for one in fit]
        scores = np.asarray(fit.params.scores)
        order = np.argsort(scores, kind="stable")[: np.count_nonzero(~np.isnan(scores))]
        return {self._decode(fit.params.tried[row]): float(scores[row]) for row in order}

    def _estimate(self, stack: Series, search: Search, progress: bool, /) -> Estimate:
        found, count = survey(self, stack), len(stack.y)
        n_exog = 0 if stack.exog is None else stack.exog[0].shape[1]
        blank = jax.tree.map(lambda s: np.zeros((0, *s.shape), s.dtype), self._template(n_exog))
        numbers = [np.zeros(0, kind) for kind in (float, np.int32, np.int32, np.int8, np.int32)]
        results = jax.tree.map(lambda x: missing_like(x, count), Estimate(blank, *numbers))
        results.status[:] = found.status
        bar = Progress(int((found.status == 0).sum()), show=progress)
        try:
            for group in group_rows(self, found, found.status == 0):
                pieces = -(-len(group.rows) * group.width // _CELLS_PER_SLICE)
                for rows in np.array_split(group.rows, min(pieces, len(group.rows))):
                    block = stack._replace(extra=None).block(rows, group.width)
                    block = block._replace(y=usable_values(block.y, block.exog))
                    part = self._choose(block, long_queue(self, group), search)
                    for whole, piece in zip(*map(jax.tree.leaves, (results, part)), strict=True):
                        whole[rows] = piece
                    bar.advance(len(rows))
        finally:
            bar.close()
        return results

    def _reported(self, params: Any, /) -> Any:
        return params.estimates

    def _fallback_words(self, fit: Any, /) -> str:
        if np.isfinite(fit.params.scores).any():
            return f"it is too short for a seasonal model, so it got {self.chosen(fit)}"
        return (
            "it is too short to compare models, so it got the naive forecast, its last value, "
            f"as {self.chosen(fit)}"
        )

    def _describe(self, fit: Any, status: str, /) -> Table:
        if fit._is_panel:
            counts = Counter(str(model) for model in self.chosen(fit) if model is not None)
            rows = counts.most_common(20)
            notes = [f"... and {len(counts) - len(rows)} other models."] * (len(counts) > len(rows))
            return Table(f"{self}, {len(fit)} series", ("model", "series"), rows, [*notes, status])
        scores = self.candidates(fit)
        rows = [(str(model), value) for model, value in scores.items()][:10]
        notes = [
            f"{len(scores)} candidates tried. Log-likelihood {format_cell(fit.loglik)}, "
            f"{fit.nobs} observations.",
            status,
        ]
        header = ("candidate", getattr(self, "criterion", "score"))
        return Table(f"{self} chose {self.chosen(fit)}", header, rows, notes)
