"""The step of `factor_filter` for a small state, written out entry by entry.

XLA makes scalar loops of small matrices, but vectorises each single entry over the lanes. A
symmetric matrix is a dictionary of its lower triangle.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

Symmetric = dict[tuple[int, int], Any]
State = tuple[list[Any], Symmetric]
Step = Callable[[State, Any], tuple[State, Array]]


def entries(matrix: Array) -> Symmetric:
    """The lower triangle of the last two axes."""
    return {(i, j): matrix[..., i, j] for i, j in _lower(matrix.shape[-1])}


def centred(cov: Array) -> State:
    """The state with mean 0 and this covariance."""
    return [jnp.zeros((), cov.dtype)] * len(cov), entries(cov)


def factor_step(top: Array, cov: Array) -> Step:
    """For rows of `entries` of the information, a list of the scores, and the constant."""
    r, weights, added = len(top), [jnp.unstack(row) for row in jnp.unstack(top)], entries(cov)

    def ahead(x: Sequence[Any]) -> list[Any]:
        return [*(_dot(row, x) for row in weights), *x[:-r]]

    def step(state: State, row: tuple[Symmetric, list[Array], Array]) -> tuple[State, Array]:
        information, score, constant = row
        (mean, cov), before, first = _sweep(state, r, 1)
        mean = [x + score[i] if i < r else x for i, x in enumerate(mean)]
        cov = cov | {pair: cov[pair] - x for pair, x in information.items()}
        state, after, second = _sweep((mean, cov), r, -1)
        return _moved(ahead, state, added), constant + before - after + jnp.log(first * second)

    return step


def _sweep(state: State, count: int, sign: int) -> tuple[State, Any, Any]:
    (mean, cov), squares, determinant = state, 0, 1
    for i in range(count):
        pivot, own = cov[i, i], mean[i]
        column = [-sign if j == i else x for j, x in enumerate(_column(cov, i, len(mean)))]
        gain = [x / pivot for x in column]
        squares += sign * own * own / pivot
        mean = [(0 if j == i else x) - gain[j] * own for j, x in enumerate(mean)]
        cov = {(a, b): (0 if i in (a, b) else x) - gain[a] * column[b] for (a, b), x in cov.items()}
        determinant *= sign * pivot
    return (mean, cov), squares, determinant


def _moved(ahead: Callable[[Sequence[Any]], list[Any]], state: State, added: Symmetric) -> State:
    """The moments of the linear map `ahead` of the state, plus noise of covariance `added`."""
    mean, cov = state
    half = [ahead(_column(cov, j, len(mean))) for j in range(len(mean))]
    whole = [ahead(row) for row in zip(*half, strict=True)]
    cov = {(i, j): whole[i][j] for i, j in _lower(len(whole))}
    return ahead(mean), cov | {pair: cov[pair] + x for pair, x in added.items()}


def _lower(size: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(size) for j in range(i + 1)]


def _column(matrix: Symmetric, j: int, size: int) -> list[Any]:
    return [matrix[max(i, j), min(i, j)] for i in range(size)]


def _dot(a: Sequence[Any], b: Sequence[Any]) -> Any:
    first, *others = (x * y for x, y in zip(a, b, strict=True))
    return sum(others, first)
