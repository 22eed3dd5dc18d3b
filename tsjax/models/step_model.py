"""A model that is written as one time step, and fitted by a lane kernel."""

import abc
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.models.base import Model
from tsjax.models.methods import exog_keyword, model_method
from tsjax.models.objective import Objective
from tsjax.models.predictions import Filtered
from tsjax.models.requirements import Requirements
from tsjax.models.sample import Sample
from tsjax.numerics.gaps import known_gaps, shift, start_index
from tsjax.numerics.step_tracing import hoist
from tsjax.numerics.steps import summed_scan


class StepModel(Model):
    """A model of one series (T,), written as one time step. Its fits run as fast kernels.

    Define `start`, `step` and `skip`, beside the `init`, `constrain` and `unconstrain` of every
    `Model`; `loglik` and `loglik_terms` follow. Define `predict` too for `filter`, and so for
    fitted values and residuals. The state is any pytree of arrays whose shapes do not change.

    With regressors, `start` gets them all, (T, m), as `exog=`, and the others their own row, (m,).
    A row with a missing regressor is a gap, in which that regressor is 0.

    Examples:
        >>> import tsjax as tj
        >>> import jax
        >>> class Smoothing(tj.StepModel):
        ...     def init(self, y):
        ...         return {"rate": 0.5, "scale": jax.numpy.nanstd(y)}
        ...
        ...     def constrain(self, free):
        ...         return {"rate": free[0], "scale": jax.numpy.exp(free[1])}
        ...
        ...     def unconstrain(self, p):
        ...         return jax.numpy.array([p["rate"], jax.numpy.log(p["scale"])])
        ...
        ...     def start(self, p, y):
        ...         return jax.numpy.nanmean(y[:5])
        ...
        ...     def step(self, p, level, y):
        ...         density = jax.scipy.stats.norm.logpdf(y, level, p["scale"])
        ...         return level + p["rate"] * (y - level), density
        ...
        ...     def skip(self, p, level):
        ...         return level
        >>> print(tj.fit(Smoothing(), tj.datasets.load("nile")).params["rate"].round(2))
        0.25
    """

    @abc.abstractmethod
    def start(self, params: Any, y: Array, *, exog: Array | None = None) -> Any:
        """The state at the first value of the series `y` (T,); later values may be NaN."""

    @abc.abstractmethod
    def step(
        self, params: Any, state: Any, y: Array, *, exog: Array | None = None
    ) -> tuple[Any, Array]:
        """The state after the value `y`, a scalar that is never NaN, and its log density."""

    @abc.abstractmethod
    def skip(self, params: Any, state: Any, *, exog: Array | None = None) -> Any:
        """The state after a time point whose value is missing."""

    def predict(self, params: Any, state: Any, *, exog: Array | None = None) -> tuple[Array, Array]:
        """The mean and the variance of the value that comes next."""
        raise self._lacks("predict", params, state, exog)

    @property
    def requirements(self) -> Requirements:
        return Requirements(branches_on_gaps=True)

    @property
    def objective(self) -> Objective:
        return StepObjective(self)

    @model_method
    def loglik_terms(self, params: Any, y: Array, *, exog: Array | None = None) -> Array:
        """Each time point's log density given those before it, (T,); 0 where it has none."""
        return _Walk(self, params, y, exog).scan(lambda *_: None)[1]

    @model_method
    def filter(self, params: Any, y: Array, *, exog: Array | None = None) -> Filtered:
        """One-step means, variances and residuals, each (T,), and the last state."""

        def predict(state: Any, row: Array | None) -> tuple[Array, ...]:
            found = self.predict(params, state, **exog_keyword(row))
            return tuple(jnp.asarray(x, y.dtype).reshape(()) for x in found)

        walk = _Walk(self, params, y, exog)
        state, _, shown = walk.scan(predict)
        mean, variance = (jnp.where(walk.started, x, jnp.nan) for x in shown)
        return Filtered(mean, variance, y - mean, state)


class StepObjective(Objective):
    """The likelihood of a `StepModel`, and its gradient, by a lane kernel."""

    lanes_last = True

    def loglik(self, params: Any, y: Array, exog: Array | None, weights: Array | None, /) -> Array:
        return _Walk(self.model, params, y, exog).total(weights)

    def prepare(self, sample: Sample, /) -> tuple[Any, Array]:
        data, points = super().prepare(sample)

        @jax.jit  # so that the data are traced, as they are in `evaluate`
        def from_data(params: Any, y: Array, exog: Array | None) -> Any:
            return self._start(params, y, exog)[1], _opening(y, exog)

        return (data, *from_data(super().params_at(points[0], data), data.y, data.exog)), points

    def _start(self, params: Any, y: Array, exog: Array | None) -> Any:
        """The model's `start`, parted from what it computes from the data alone."""

        def start(params: Any, _: None) -> tuple[Any, float]:
            return _first_state(self.model, params, y, exog), 0.0

        return hoist(start, params, None)

    def params_at(self, point: Array, data: Any, /) -> Any:
        return super().params_at(point, data[0])

    def evaluate(self, point: Array, data: Any, /) -> tuple[Array, Any]:
        ((y, exog, nobs, *_), known, opening), params = data, self.params_at(point, data)
        state = self._start(params, y, exog)[0](known, params, None).state
        return -_Walk(self.model, params, y, exog, (state, opening)).total(None) / nobs, ()


def _first_state(model: StepModel, params: Any, y: Array, exog: Array | None) -> Any:
    """`start`, with any leading NaNs moved to the end: under a trace they cannot be cut off."""
    first = start_index(y)
    exog = None if exog is None else jnp.roll(exog, -first, 0)
    return model.start(params, shift(y, -first), **exog_keyword(exog))


def _opening(y: Array, exog: Array | None) -> tuple[Array, Any]:
    """The index of the first observed value, and that row."""
    first = start_index(y)
    return first, lax.stop_gradient(jax.tree.map(lambda x: x[first], (y, exog)))


class _Walk:
    """A model's steps over one series, with the checks and masks that its author is spared."""

    def __init__(
        self, model: StepModel, params: Any, y: Array, exog: Array | None, known: Any = None
    ) -> None:
        self.model, self.params, self.rows = model, params, (y, exog)
        state, opening = known or (_first_state(model, params, y, exog), _opening(y, exog))
        # Steps whose results are dropped run on real data, lest their derivatives be NaN.
        self.first, self.stand_in = opening
        self.started = jnp.arange(len(y)) >= self.first
        self.first_state = jax.tree.map(lambda leaf: _as_state(leaf, y.dtype), state)

    def total(self, weights: Array | None) -> Array:
        """The weighted log-likelihood, by a kernel."""

        def step(state: Any, row: Any) -> tuple[Any, Array]:
            state, term = self.advance(state, *row[:2])
            return state, term if weights is None else row[2] * term

        return summed_scan(step, self.first_state, (*self.rows, weights), self.first)

    def _observe(self, state: Any, value: Array, exog: Array | None) -> tuple[Any, Array]:
        found = self.model.step(self.params, state, value, **exog_keyword(exog))
        if not isinstance(found, tuple) or len(found) != 2 or _shapes(found[1]) not in ((), (1,)):
            raise ValueError(
                f"{type(self.model).__name__}.step must return the next state and one log density."
            )
        return self._like(state, found[0], "step"), jnp.asarray(found[1], value.dtype).reshape(())

    def advance(self, state: Any, value: Array, exog: Array | None) -> tuple[Any, Array]:
        """The state after a time point from the start on, and its log density."""
        if known_gaps.value is False:
            return self._observe(state, value, exog)
        seen = ~jnp.isnan(value)
        after, term = self._observe(state, *_where(seen, (value, exog), self.stand_in))
        skipped = self.model.skip(self.params, state, **exog_keyword(exog))
        return _where(seen, after, self._like(state, skipped, "skip")), jnp.where(seen, term, 0)

    def scan(self, show: Any) -> tuple[Any, Array, Any]:
        """The last state, the log densities, and `show(state, exog)` before each step."""

        def step(state: Any, marked: Any) -> tuple[Any, Any]:
            started, row = marked
            value, exog = _where(started, row, self.stand_in)
            after, term = self.advance(state, value, exog)
            term = jnp.where(started & ~jnp.isnan(value), term, 0)
            return _where(started, after, state), (term, show(state, exog))

        state, (terms, shown) = lax.scan(step, self.first_state, (self.started, self.rows))
        return state, terms, shown

    def _like(self, state: Any, after: Any, method: str) -> Any:
        """`after` in the types of `state`, whose shapes it must have."""
        if _shapes(after) != _shapes(state):
            raise ValueError(
                f"{type(self.model).__name__}.{method} must return a state with the shapes of "
                f"the one from start, {_shapes(state)}, not {_shapes(after)}."
            )
        for old, new in zip(jax.tree.leaves(state), jax.tree.leaves(after), strict=True):
            if _is_float(new) and not _is_float(old):
                raise ValueError(
                    f"{type(self.model).__name__}.{method} puts a float where start gave a whole "
                    "number. In start, write 0.0 rather than 0."
                )
        return jax.tree.map(lambda old, new: jnp.asarray(new, old.dtype), state, after)


def _as_state(leaf: Any, dtype: Any) -> Array:
    return jnp.asarray(leaf, dtype if _is_float(leaf) else jnp.result_type(leaf))


def _is_float(leaf: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(leaf), jnp.floating)


def _shapes(tree: Any) -> Any:
    return jax.tree.map(jnp.shape, tree)


def _where(condition: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)
