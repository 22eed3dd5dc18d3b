"""The search for shared values over concrete data, each pass on every core."""

import functools
from collections.abc import Iterator
from typing import Any, NoReturn

import equinox as eqx
import jax
import numpy as np
from jax import Array

from tsjax.batching.buckets import Group, Workload, group_rows
from tsjax.batching.executor import run
from tsjax.batching.series import Series
from tsjax.batching.spans import measure
from tsjax.batching.tracing import trusting_params
from tsjax.fitting.estimator import Estimator
from tsjax.fitting.faults import find_faults
from tsjax.fitting.optimizer import Search, advance_run, begin_run
from tsjax.fitting.options import Sharing
from tsjax.fitting.sharing import profile
from tsjax.fitting.sharing.profile import Coordinates, Profiler, Share
from tsjax.models.procedure import Estimate

_BATCH_STEPS, _BATCH_TOLERANCE = 300, 1e-2
_REFERENCES_SEEN = 64

_start_from = eqx.filter_jit(profile.start_from)
_values = eqx.filter_jit(Coordinates.values)


@eqx.filter_jit
def _gradient(coordinates: Coordinates, point: Array, slopes: dict[str, Any]) -> Array:
    return jax.vjp(coordinates.values, point)[1](slopes)[0]


class _Passes:
    """Fits of the panel, or of a part of it, at given shared values."""

    def __init__(
        self, estimator: Estimator, work: Workload, stack: Series, names: tuple[str, ...]
    ) -> None:
        model = estimator.criterion.model
        self.stack, self.program = stack, Profiler(estimator, names)
        self.spans, self.faults = measure(stack), find_faults(model, stack)
        self.faultless = np.flatnonzero(self.faults == 0)
        self.groups = group_rows(work, self.spans, self.faults == 0)

    def start(self) -> tuple[Coordinates, Array]:
        """Coordinates from the richest of the longest series."""
        spans = self.spans.length[self.faultless]
        rows = self.faultless[np.argsort(-spans, kind="stable")[:_REFERENCES_SEEN]]
        row = rows[profile.variety(self.stack.block(rows, spans.max()).y).argmax()]
        block = self.stack.block(np.array([row]), int(self.spans.length[row]))
        reference = jax.tree.map(lambda leaf: leaf[0], block)
        return _start_from(self.program.estimator.criterion, reference, self.program.names)

    def evaluate(
        self, coordinates: Coordinates, point: Any, rows: Any = None, progress: bool = False
    ) -> tuple[Any, Array, Share]:
        """The profile, its gradient and the shares, over the sorted `rows` or all series."""
        stack, groups, faultless = self.stack, self.groups, self.faults == 0
        if rows is not None:
            stack, faultless = jax.tree.map(lambda leaf: leaf[rows], stack), faultless[rows]
            groups = [_among(group, rows) for group in groups]
        values = jax.tree.map(np.asarray, _values(coordinates, point))
        shares = run(self.program, profile.with_shared(stack, values), groups, progress=progress)
        value, slopes = profile.add_up(shares, faultless, float(coordinates.unit))
        return value, _gradient(coordinates, point, slopes), shares


def _among(group: Group, rows: np.ndarray) -> Group:
    return group._replace(rows=np.searchsorted(rows, group.rows[np.isin(group.rows, rows)]))


def solve_on_host(
    estimator: Estimator, work: Workload, stack: Series, sharing: Sharing, progress: bool
) -> tuple[Estimate, Coordinates, Any] | None:
    """The estimates, and the shared point in its coordinates; None if no series can be fitted."""
    search = estimator.search
    passes = _Passes(Estimator(estimator.criterion, Search()), work, stack, sharing.names)
    if not len(passes.faultless):
        return None
    with jax.enable_x64(True), trusting_params():
        coordinates, point = passes.start()
        if sharing.batch_size is None:
            point, converged = _full_search(passes, coordinates, point, search, progress)
            shares = passes.evaluate(coordinates, point, progress=progress)[2]
        else:
            point = _batch_search(passes, coordinates, point, search, sharing.batch_size)
            _, gradient, shares = passes.evaluate(coordinates, point, progress=progress)
            converged = np.abs(gradient).max() < (search.tolerance or _BATCH_TOLERANCE)
    status = np.where(passes.faults, passes.faults, shares.estimate.status)
    estimate = profile.unless_converged(shares.estimate._replace(status=status), converged)
    return estimate, coordinates, point


def _no_line_search(_point: Array) -> NoReturn:
    raise ValueError(
        "With shared parameters the optimizer cannot run its own line search. Use the default, "
        "or one such as optax.adam(0.05)."
    )


@functools.partial(jax.jit, static_argnums=0)
def _advance(search: Search, state: Any, value: Array, gradient: Array) -> Any:
    return advance_run(search, state, (value, (), gradient), _no_line_search, np.inf)


def _full_search(
    passes: _Passes, coordinates: Coordinates, point: Array, search: Search, progress: bool
) -> tuple[Array, Any]:
    state, over = begin_run(search, point, ()), False
    while not over:
        value, gradient, _ = passes.evaluate(coordinates, state.point, progress=progress)
        state, over = _advance(search, state, value, gradient)
    return state.best.point, np.bool_(state.best.converged)


def _batch_search(
    passes: _Passes, coordinates: Coordinates, point: Array, search: Search, size: int
) -> Any:
    """Stochastic gradient steps. Averaging the later half of them removes most of their noise."""
    import optax

    stochastic = Search(search.optimizer or optax.adam(0.03))
    steps, visited = search.max_steps or _BATCH_STEPS, []
    state = stochastic.transformation.init(point)
    step = jax.jit(functools.partial(stochastic.step, value_fn=_no_line_search))

    for _, rows in zip(range(steps), _batches(passes.faultless, size), strict=False):
        value, gradient, _ = passes.evaluate(coordinates, point, rows)
        if np.isfinite(gradient).all():
            point, state = step(point, state, value, gradient)
        visited.append(point)
    return np.mean(visited[steps // 2 :], axis=0)


def _batches(rows: np.ndarray, size: int) -> Iterator[np.ndarray]:
    shuffler = np.random.default_rng(0)
    while True:
        for batch in np.array_split(shuffler.permutation(rows), -(-len(rows) // size)):
            yield np.sort(batch)
