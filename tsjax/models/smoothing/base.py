"""What the exponential smoothing models share: all but their constructors."""

import abc
import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.data.arguments import Levels, positive_int
from tsjax.models.base import Model, all_false, hold
from tsjax.models.pure import pure
from tsjax.models.results import Filtered, Forecast
from tsjax.models.smoothing import filtering, forecasting
from tsjax.models.smoothing.params import (
    Form,
    SmoothingParams,
    constrain,
    pick,
    to_classical,
    to_error_form,
    unconstrain,
    weight_ranges,
)
from tsjax.models.smoothing.problem import SmoothingProblem
from tsjax.models.smoothing.recursion import initial_state, path, smooth
from tsjax.models.smoothing.starts import Components, starting_params, step_sizes
from tsjax.models.status import Fault, Status
from tsjax.models.units import Units, spread_or_size, typical_size
from tsjax.numerics.constraints import FOLDED, OPEN, near_bounds
from tsjax.numerics.gaps import observed_mean
from tsjax.numerics.trees import flatten

_DEFAULT_PATHS = 2000


class Smoothing(Model):
    """A level, perhaps a trend and perhaps a season, each corrected by the one-step error."""

    _branches_on_gaps: ClassVar[bool] = False
    _classical: ClassVar[bool] = True  # whether beta and gamma follow the classical convention

    @property
    @abc.abstractmethod
    def _form(self) -> Form: ...

    @property
    @abc.abstractmethod
    def _components(self) -> Components: ...

    @pure
    def init(self, y: Array, *, exog: Array | None = None) -> SmoothingParams:
        """Starting parameters, with initial states from a classical decomposition."""
        return self._starts(y, exog)[-1]

    @pure
    def loglik_terms(self, params: SmoothingParams, y: Array, *, exog: None = None) -> Array:
        """Each time point's normal log density (T,); 0 at gaps."""
        return filtering.loglik_terms(self._form, self._in_error_form(params), y)

    @pure
    def filter(self, params: SmoothingParams, y: Array, *, exog: None = None) -> Filtered:
        """One-step predictions. The state is `(level, trend, season)`, the next season first."""
        return filtering.one_step(self._form, self._in_error_form(params), y)

    @pure
    def forecast(
        self,
        params: SmoothingParams,
        y: Array,
        h: int,
        *,
        level: Levels = (80, 95),
        exog: None = None,
        key: Array | None = None,
        paths: int | None = None,
    ) -> Forecast:
        """Point forecasts (h,), which are the recursion with no further errors, and intervals.

        Intervals are simulated if `key` or `paths` is given, or if there is no formula: for a
        multiplicative trend, or a multiplicative season with additive errors.
        """
        form, params = self._form, self._in_error_form(params)
        if key is None and paths is None and not form.trend and (form.error or not form.season):
            return forecasting.by_formula(form, params, y, h, level)
        paths = positive_int(_DEFAULT_PATHS if paths is None else paths, "paths", 2)
        return forecasting.by_simulation(form, params, y, h, level, key, paths)

    @pure
    def extend(
        self, params: SmoothingParams, y: Array, shocks: Array, *, exog: None = None
    ) -> Array:
        """The h values that follow `y` if the standardised one-step errors are `shocks` (h,)."""
        params = self._in_error_form(params)
        return path(self._form, params, smooth(self._form, params, y)[2], len(y), shocks)

    @pure
    def simulate(self, params: SmoothingParams, key: Array, n: int, *, exog: None = None) -> Array:
        """A path (n,) from the initial states, with normal errors."""
        shocks = jax.random.normal(key, (n,), params.sigma2.dtype)
        return path(self._form, self._in_error_form(params), initial_state(params), 0, shocks)

    def constrain(self, free: SmoothingParams) -> SmoothingParams:
        """Weights within their ranges and a normalised season; `free` has period - 1 entries."""
        return self._from_classical(constrain(free, self._form, OPEN))

    def unconstrain(self, params: SmoothingParams) -> SmoothingParams:
        """The inverse of `constrain`."""
        return unconstrain(self._as_classical(params), self._form, OPEN)

    def _in_error_form(self, params: SmoothingParams) -> SmoothingParams:
        return to_error_form(params) if self._classical else params

    def _as_classical(self, params: SmoothingParams) -> SmoothingParams:
        return params if self._classical else to_classical(params)

    def _from_classical(self, params: SmoothingParams) -> SmoothingParams:
        return params if self._classical else to_error_form(params)

    def _check_takes_exog(self) -> None:
        raise ValueError(f"{self} takes no regressors. For a regression, use ARIMA with exog.")

    def _min_observations(self, _columns: int, _n_exog: int, /) -> int:
        trend, damped, period = self._components
        estimated = 2 + 2 * trend + damped + (period if period > 1 else 0)
        return max(estimated + 1, 2 * period)

    def _faults(self, y: Any, _exog: Any, /) -> Iterator[Fault]:
        if self._form.needs_positive:
            message = (
                "a multiplicative model needs positive values, but it has zeros, near-zeros or "
                "negative values. Use an additive model"
            )
            yield Fault(Status.NOT_POSITIVE, ~clearly_positive(y), message)

    def _units(self, y: Array, _exog: Array | None, /) -> Units:
        return smoothing_units(self._form, y)

    def _rescale(self, params: SmoothingParams, units: Units, /) -> SmoothingParams:
        return filtering.rescale(self._form, params, units)

    def _problem(self, _gaps: bool | None, /) -> SmoothingProblem:
        return SmoothingProblem(self)

    def _starts(self, y: Array, _exog: Array | None, /) -> list[SmoothingParams]:
        starts = self._from_classical(starting_params(self._form, self._components, y))
        return [jax.tree.map(lambda x, i=i: x[i], starts) for i in range(len(starts.alpha))]

    def _step_sizes(self, params: SmoothingParams, y: Array, _exog: Array | None, /) -> Array:
        return jax.lax.stop_gradient(flatten(step_sizes(self._form, params, y))[0])

    def _fold(self, free: SmoothingParams, /) -> SmoothingParams:
        return self._from_classical(constrain(free, self._form, FOLDED))

    def _unfold(self, params: SmoothingParams, /) -> SmoothingParams:
        params = self._as_classical(params)
        # A weight may be held outside the searched range, as phi = 1; its free value is unused.
        inside = {
            n: jnp.clip(getattr(params, n), *ends) for n, ends in weight_ranges(params).items()
        }
        return unconstrain(dataclasses.replace(params, **inside), self._form, FOLDED)

    def _fold_holding(self, free: SmoothingParams, held: SmoothingParams, /) -> SmoothingParams:
        params = constrain(free, self._form, FOLDED)
        if not self._classical:
            # Held values of beta and gamma narrow the range of alpha, which in turn sets theirs.
            low, spare = (0 if x is None else jnp.nan_to_num(x) for x in (held.beta, held.gamma))
            alpha = hold(low + (1 - spare - low) * params.alpha, held.alpha)
            params = to_error_form(dataclasses.replace(params, alpha=alpha))
        return hold(params, held)

    def _admits(self, params: SmoothingParams, /) -> Array:
        classical = self._as_classical(params)
        weights = jnp.stack([getattr(classical, name) for name in weight_ranges(params)])
        return ((weights >= 0) & (weights <= 1 + 1e-6)).all()

    def _on_boundary(self, params: SmoothingParams, /) -> SmoothingParams:
        return weights_on_boundary(self._as_classical(params))

    def _fits_exactly(self, params: SmoothingParams, /) -> Array:
        return params.sigma2 == 0

    def _count_params(self, _params: Any, /) -> int:
        trend, damped, period = self._components
        return 3 + 2 * trend + damped + (period if period > 1 else 0)


def smoothing_units(form: Form, y: Array) -> Units:
    """Standard units; a multiplicative model cannot be moved, only scaled."""
    mean, anchored = observed_mean(y), form.needs_positive
    scale = pick(anchored, typical_size(y), spread_or_size(y - mean, y))
    return Units(pick(anchored, 0 * mean, mean), scale)


def weights_on_boundary(classical: SmoothingParams) -> SmoothingParams:
    """A tree like the parameters, true for the weights that are at an end of their range."""
    marks = {
        name: near_bounds(getattr(classical, name), *ends)
        for name, ends in weight_ranges(classical).items()
    }
    # With no room left by alpha, beta or gamma has no effect.
    for name, no_room in (("beta", classical.alpha < 0.5), ("gamma", classical.alpha > 0.5)):
        if name in marks:
            marks[name] |= marks["alpha"] & no_room
    return dataclasses.replace(all_false(classical), **marks)


def clearly_positive(y: Any) -> Any:
    """For each series of a batch (B, T), whether no value is negative, zero or nearly zero."""
    xp = y.__array_namespace__()
    seen = ~xp.isnan(y)
    positive = xp.where(seen & (y > 0), y, 1)
    geometric_mean = xp.exp(xp.log(positive).sum(1) / xp.maximum(seen.sum(1), 1))
    return xp.where(seen, y, xp.inf).min(1) > 1e-6 * geometric_mean
