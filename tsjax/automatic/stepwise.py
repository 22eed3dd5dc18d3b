"""The stepwise search over ARIMA orders, for many series in step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from tsjax.automatic.candidates import Trial, put_rows
from tsjax.models.arima.padded import CONSTANT, SEASONAL_D, SEASONAL_P, SEASONAL_Q, D, P, Q

MAX_TRIED = 96

_ORDERS = [P, Q, SEASONAL_P, SEASONAL_Q]
# p, q, P, Q and the constant of the first candidates (Hyndman and Khandakar, 2008).
_FIRST = np.array(
    [[0, 0, 0, 0, 0], [0, 0, 0, 0, 1], [1, 0, 1, 0, 1], [0, 1, 0, 1, 1], [2, 2, 1, 1, 1]]
)
_PAIRS = [(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1) if a or b]
_MOVES = np.array([(0, 0, a, b) for a, b in _PAIRS] + [(a, b, 0, 0) for a, b in _PAIRS])


class Outcome(NamedTuple):
    """For each of N series, the best candidate's fit, and all that were tried."""

    best: Trial
    structure: np.ndarray  # (N, 7)
    tried: np.ndarray  # (N, MAX_TRIED, 7)
    scores: np.ndarray  # (N, MAX_TRIED)
    steps: np.ndarray


def search_orders(
    highest: np.ndarray,
    blank: Trial,
    fit: Callable[[np.ndarray, np.ndarray, Any], tuple[Trial, np.ndarray]],
) -> Outcome:
    """Try the best model's neighbours until none is better.

    `highest` (N, 7) holds each series' differences and its highest orders and constant. `blank` is
    filled in with the best trials. `fit(rows, structures, guesses)` gives trials and their scores.
    """
    count = len(highest)
    found = Outcome(
        blank,
        highest * 0,
        np.zeros((count, MAX_TRIED, 7), np.int8),
        np.full((count, MAX_TRIED), np.nan),
        np.zeros(count, int),
    )
    best_score, used = np.full(count, np.inf), np.zeros(count, int)
    proposals = np.repeat(highest[:, None], len(_FIRST), axis=1)
    proposals[..., [*_ORDERS, CONSTANT]] = np.minimum(
        _FIRST, highest[:, None, [*_ORDERS, CONSTANT]]
    )
    active = np.arange(count)
    while len(active):
        rows, structures = _admit(found.tried, used, active, proposals, highest)
        if not len(rows):
            break
        trials, scores = fit(rows, structures, _take(found.best.estimate.params, rows))
        np.add.at(found.steps, rows, trials.estimate.steps)
        sizes = np.bincount(rows, minlength=count)
        firsts = np.cumsum(sizes) - sizes
        found.scores[rows, (used - sizes - firsts)[rows] + np.arange(len(rows))] = scores

        winners = np.lexsort((scores.round(6), rows))[firsts[sizes > 0]]
        winners = winners[scores[winners] < best_score[rows[winners]] - 1e-6]
        active = rows[winners]
        best_score[active], found.structure[active] = scores[winners], structures[winners]
        put_rows(found.best, active, _take(trials, winners))
        proposals = _neighbours(found.structure[active])
    return found


def _take(tree: Any, rows: np.ndarray) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], tree)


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
