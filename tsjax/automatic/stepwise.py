"""The stepwise search over ARIMA orders, for many series in step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tsjax.automatic.candidates import Trial, put_rows, take_rows
from tsjax.models.arima.padded import CONSTANT, SEASONAL_D, SEASONAL_P, SEASONAL_Q, D, P, Q
from tsjax.models.procedure import Estimate

MAX_TRIED = 96
# How many rejected candidates a search may pass through on its way to a simpler and better one.
_DETOURS = 2

_ORDERS = [P, Q, SEASONAL_P, SEASONAL_Q]
# p, q, P, Q and the constant of the first candidates (Hyndman and Khandakar, 2008).
_FIRST = np.array(
    [[0, 0, 0, 0, 0], [0, 0, 0, 0, 1], [1, 0, 1, 0, 1], [0, 1, 0, 1, 1], [2, 2, 1, 1, 1]]
)
_PAIRS = [(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1) if a or b]
_MOVES = np.array([(0, 0, a, b) for a, b in _PAIRS] + [(a, b, 0, 0) for a, b in _PAIRS])


class Outcome(NamedTuple):
    """For each of N series, the best candidate's fit, and all that were tried."""

    best: Estimate
    structure: np.ndarray  # (N, 7)
    tried: np.ndarray  # (N, MAX_TRIED, 7)
    scores: np.ndarray  # (N, MAX_TRIED)
    steps: np.ndarray


def search_orders(
    highest: np.ndarray,
    active: np.ndarray,
    blank: Estimate,
    fit: Callable[[np.ndarray, np.ndarray, Any, np.ndarray], tuple[Trial, np.ndarray]],
) -> Outcome:
    """For the series in `active`, try the best model's neighbours until none is better.

    `highest` (N, 7) holds each series' differences and its highest orders and constant. `blank` is
    filled in with the best estimates. `fit(rows, structures, guesses, scores to beat)` gives trials
    and their scores.
    """
    count = len(highest)
    found = Outcome(
        blank,
        highest * 0,
        np.zeros((count, MAX_TRIED, 7), np.int8),
        np.full((count, MAX_TRIED), np.nan),
        np.zeros(count, int),
    )
    best_score, used, detours = np.full(count, np.inf), np.zeros(count, int), np.zeros(count, int)
    rejected = np.full((count, MAX_TRIED), np.inf)  # the scores of those not yet passed through
    proposals = np.repeat(highest[active, None], len(_FIRST), axis=1)
    proposals[..., [*_ORDERS, CONSTANT]] = np.minimum(_FIRST, proposals[..., [*_ORDERS, CONSTANT]])
    while len(active):
        rows, structures = _admit(found.tried, used, active, proposals, highest)
        improved = active[:0]
        if len(rows):
            trials, scores = fit(rows, structures, take_rows(blank.params, rows), best_score[rows])
            np.add.at(found.steps, rows, trials.estimate.steps)
            sizes = np.bincount(rows, minlength=count)
            firsts = np.cumsum(sizes) - sizes
            slots = rows, (used - sizes - firsts)[rows] + np.arange(len(rows))
            rejected[slots] = np.where(trials.accepted, np.inf, scores)
            found.scores[slots] = scores = np.where(trials.accepted, scores, np.inf)

            winners = np.lexsort((scores.round(6), rows))[firsts[sizes > 0]]
            winners = winners[scores[winners] < best_score[rows[winners]] - 1e-6]
            improved = rows[winners]
            best_score[improved], found.structure[improved] = scores[winners], structures[winners]
            put_rows(blank, improved, take_rows(trials.estimate, winners))

        stuck = np.setdiff1d(active, improved)
        simpler = _size(found.tried[stuck]) < _size(found.structure[stuck])[:, None]
        ways = np.where(simpler & (detours[stuck, None] < _DETOURS), rejected[stuck], np.inf)
        promising = ways.min(1) < best_score[stuck]
        stuck, slot = stuck[promising], ways.argmin(1)[promising]
        rejected[stuck, slot] = np.inf
        detours[stuck] += 1
        centres = found.tried[stuck, slot]
        onward = _neighbours(centres)
        onward[_size(onward) >= _size(centres)[:, None]] = -1
        active = np.r_[improved, stuck]
        proposals = np.concatenate([_neighbours(found.structure[improved]), onward])
        active, proposals = np.sort(active), proposals[np.argsort(active)]
    return found


def _size(structures: np.ndarray) -> np.ndarray:
    return structures[..., [*_ORDERS, CONSTANT]].sum(-1)


def _neighbours(structures: np.ndarray) -> np.ndarray:
    """(N, moves, 7): one or both of a pair of orders changed by one, or the constant switched."""
    moved = np.repeat(structures[:, None], len(_MOVES) + 1, axis=1)
    moved[:, :-1, _ORDERS] += _MOVES.astype(moved.dtype)
    moved[:, -1, CONSTANT] ^= 1
    return moved


def _admit(
    tried: np.ndarray, used: np.ndarray, active: np.ndarray, proposals: np.ndarray, highest: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Record the proposals that are within the limits and new; return them, sorted by row."""
    # Without differences there is always a mean, or the choice would depend on where zero is.
    proposals[..., CONSTANT] |= proposals[..., D] + proposals[..., SEASONAL_D] == 0
    admitted = ((proposals >= 0) & (proposals <= highest[active, None])).all(2)
    for move in range(proposals.shape[1]):
        same = (tried[active] == proposals[:, move, None]).all(2)
        seen = (same & (np.arange(MAX_TRIED) < used[active, None])).any(1)
        admitted[:, move] &= ~seen & (used[active] < MAX_TRIED)
        rows = active[admitted[:, move]]
        tried[rows, used[rows]] = proposals[admitted[:, move], move]
        used[rows] += 1
    return active[np.nonzero(admitted)[0]], proposals[admitted]
