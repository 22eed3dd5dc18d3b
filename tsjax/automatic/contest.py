"""One round of AutoARIMA's search: candidates fitted in a good order, scored and checked."""

import dataclasses
from typing import Any

import numpy as np

from tsjax.automatic.candidates import Trial, run_trials, score, take_rows
from tsjax.automatic.padded_arima import CandidateARIMA
from tsjax.automatic.selection import weighted_values
from tsjax.automatic.straying import Limits
from tsjax.batching.buckets import Group
from tsjax.batching.series import Series
from tsjax.fitting.estimator import Estimator
from tsjax.models.arima import ARIMA
from tsjax.models.arima.padded import CONSTANT, SEASONAL_D, SEASONAL_P, SEASONAL_Q, D, P, Q
from tsjax.numerics.arma.layout import FEW_GAPS

# Scores need not be exact to the last digit, and overfitted candidates converge slowly.
_TOLERANCE, _MAX_STEPS = 5e-4, 100


def count_params(structures: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """How many parameters each structure has, with the variance and this many `regressors`."""
    return structures[:, [P, Q, SEASONAL_P, SEASONAL_Q, CONSTANT]].sum(1) + regressors + 1


class Contest:
    """Fits candidates to a block's series, which have the differences in `highest` (N, 7)."""

    def __init__(
        self,
        widest: ARIMA,
        criterion: str,
        estimator: Estimator,
        block: Series,
        group: Group,
        highest: np.ndarray,
        regressors: np.ndarray,
    ) -> None:
        self._widest, self._criterion, self._regressors = widest, criterion, regressors
        self._block, self._group, self._limits = block, group, Limits(block, group, widest.period)
        search = estimator.search
        search = dataclasses.replace(
            search,
            tolerance=search.tolerance or _TOLERANCE,
            max_steps=search.max_steps or _MAX_STEPS,
        )
        self._estimator = dataclasses.replace(estimator, search=search)
        seen = ~np.isnan(block.y)
        used_up = highest[:, D] + widest.period * highest[:, SEASONAL_D].astype(int)
        counted = seen & (np.cumsum(seen, 1) > used_up[:, None])
        self._unweighted = (counted & np.isnan(weighted_values(block))).sum(1)
        self._spans = seen.shape[1] - seen.argmax(1)
        self._gaps = self._spans - seen.sum(1)
        # With gaps, the differences may use up fewer values.
        self._most_nobs = np.where(self._gaps > 0, seen.sum(1), counted.sum(1))

    def __call__(
        self, rows: np.ndarray, structures: np.ndarray, guesses: Any, to_beat: np.ndarray
    ) -> tuple[Trial, np.ndarray]:
        """The trial and score of each structure, for its row. One above `to_beat` may be rough."""
        sizes = count_params(structures, self._regressors[rows])
        charges = score(self._criterion, np.zeros(len(rows)), sizes, self._most_nobs[rows])
        goals = (charges - np.where(np.isinf(charges), 0, to_beat)) / 2
        order = self._dearest_first(rows, structures)
        queue = take_rows(CandidateARIMA(self._widest, structures, guesses, goals), order)
        trials = run_trials(self._estimator, self._block, self._group, rows[order], queue)
        trials = take_rows(trials, np.argsort(order))
        nobs = trials.estimate.nobs - self._unweighted[rows]
        scores = score(self._criterion, trials.merit, sizes, nobs)
        doubtful = trials.accepted & (scores < to_beat) & self._limits.apply[rows]
        trials.accepted[doubtful] = ~self._limits.exceeded(
            rows[doubtful],
            CandidateARIMA(self._widest, structures[doubtful]),
            take_rows(trials.estimate.params, doubtful),
        )
        return trials, scores

    def _dearest_first(self, rows: np.ndarray, structures: np.ndarray) -> np.ndarray:
        """An order that puts like trials together, as lanes go at the pace of the slowest."""
        period, gaps, orders = self._widest.period, self._gaps[rows], structures.astype(int).T
        many = gaps > FEW_GAPS  # their filter has the differences in its state
        moving = orders[Q] + period * orders[SEASONAL_Q]
        reach = orders[P] + period * (orders[SEASONAL_P] + many * orders[SEASONAL_D])
        unit = max(period, 4)
        return np.lexsort((self._spans[rows], gaps, reach // unit, moving // unit, many))[::-1]
