"""What a fit minimises when parameters are held, rows weighted, or a penalty or loss is given."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.fitting.series import Series
from tsjax.models.base import Model, hold
from tsjax.models.problem import Prepared, Problem
from tsjax.models.pure import drop_rows_without_regressors, exog_keyword
from tsjax.models.units import Units


class Standardized(NamedTuple):
    """One series in the units that its fit runs in, and the way back."""

    y: Array
    exog: Array | None
    weights: Array | None
    held: Any  # in the user's units, with NaN for entries that are free
    units: Units | None

    def to_user(self, model: Model, params: Any) -> Any:
        """Parameters in the user's units, with the held entries exactly as given."""
        params = params if self.units is None else model._rescale(params, self.units)
        return params if self.held is None else hold(params, self.held)

    def to_standard(self, model: Model, params: Any) -> Any:
        """Parameters in standard units."""
        return params if self.units is None else model._rescale(params, self.units.inverse())

    def log_scale(self, model: Model) -> Array | float:
        """How much lower the unweighted log-likelihood is in the user's units."""
        if self.units is None:
            return 0.0
        return (model._counted(self.y).sum(0) * jnp.log(self.units.scale)).sum()


def standardize(model: Model, series: Series, held: Any = None) -> Standardized:
    """Put one series in standard units. No gradient flows to them: no result depends on them."""
    y, exog, weights, _ = series
    if exog is not None:
        y, exog = drop_rows_without_regressors(y, exog)
    units = model._units(*lax.stop_gradient((y, exog)))
    if units is not None:
        y, exog = units.standardize(y, exog)
    if weights is not None:
        weights = jnp.where(jnp.isnan(weights), 0, weights)
    return Standardized(y, exog, weights, held, units)


def weighted_loglik(model: Model, params: Any, series: Series | Standardized) -> Array:
    """The log-likelihood, with each time point's term times its weight."""
    if series.weights is None:
        return model.loglik(params, series.y, **exog_keyword(series.exog))
    terms = model.loglik_terms(params, series.y, **exog_keyword(series.exog))
    return (jnp.where(jnp.isnan(series.weights), 0, series.weights) * terms).sum()


class CriterionData(NamedTuple):
    """What `Criterion` needs of one series."""

    prepared: Prepared
    standard: Standardized
    original: Series | None  # only a loss sees the data in the user's units
    divisor: Array


class Criterion(eqx.Module):
    """The general counterpart of a family's `Problem`, built on its public likelihood alone."""

    model: Model = eqx.field(static=True)
    penalty: Any = None
    loss: Any = None

    def prepare(
        self, standard: Standardized, original: Series, start: Any = None
    ) -> tuple[CriterionData, Array]:
        """The data and the starting points (S, P); `start` is in standard units."""
        y, exog = lax.stop_gradient((standard.y, standard.exog))
        starts = self.model._starts(y, exog) if start is None else [start]
        prepared, points = Problem(self.model).prepare_from(starts, y, exog)
        if standard.held is not None and start is None:
            # Beside the held values the usual starts may be invalid; the origin rarely is.
            points = jnp.concatenate([points, jnp.zeros_like(points[:1])])
        divisor = prepared.nobs
        if standard.weights is not None:
            divisor = lax.stop_gradient(standard.weights.sum(where=_has_data(y)))
        seen = original._replace(extra=None) if self.loss is not None else None
        data = CriterionData(prepared._replace(y=y[:0], exog=None), standard, seen, divisor)
        if self.loss is not None:
            # A loss has units of its own, so measure it against its size at the start.
            value, grad = jax.value_and_grad(self.objective)(points[0], data)
            size = jnp.maximum(jnp.abs(value), jnp.abs(grad).max(initial=0))
            data = data._replace(divisor=lax.stop_gradient(divisor * jnp.where(size > 0, size, 1)))
        return data, points

    def params(self, point: Array, data: CriterionData) -> Any:
        """The parameters at `point`, in standard units."""
        return self.fold(Problem(self.model).free(point, data.prepared), data.standard)

    def fold(self, free: Any, standard: Standardized) -> Any:
        """Parameters in standard units from free ones, with the held values in place."""
        model, held = self.model, standard.held
        if held is None:
            return model._fold(free)
        # A value in standard units may depend on free ones, as an intercept does on the slopes.
        params = model._fold(free)
        imposed = standard.to_standard(model, standard.to_user(model, params))
        imposed = jax.tree.map(lambda h, x: jnp.where(jnp.isnan(h), jnp.nan, x), held, imposed)
        params = model._fold_holding(free, imposed)
        imposed = standard.to_standard(model, standard.to_user(model, params))
        return jax.tree.map(lambda h, x, p: jnp.where(jnp.isnan(h), p, x), held, imposed, params)

    def total(self, params: Any, standard: Standardized, original: Series | None = None) -> Array:
        """The loss, or minus the log-likelihood, plus the penalty; `params` are standardised."""
        if self.loss is None:
            value = -weighted_loglik(self.model, params, standard)
        else:
            assert original is not None
            user = standard.to_user(self.model, params)
            value = self.loss(user, original.y, **exog_keyword(original.exog))
        if self.penalty is not None:
            value = value + self.penalty(standard.to_user(self.model, params))
        return value

    def objective(self, point: Array, data: CriterionData) -> Array:
        """`total` per observation, or infinity where held values make the parameters invalid."""
        params = self.params(point, data)
        value = self.total(params, data.standard, data.original) / data.divisor
        if data.standard.held is None:
            return value
        return jnp.where(self.model._admits(lax.stop_gradient(params)), value, jnp.inf)

    def evaluate(self, point: Array, data: CriterionData) -> tuple[Array, Any]:
        """As `Problem.evaluate`."""
        return self.objective(point, data), ()

    def finish(self, point: Array, _aux: Any, data: CriterionData) -> Any:
        """As `Problem.finish`."""
        return self.params(point, data)

    def settled(self, *_: Any) -> Array:
        """As `Problem.settled`."""
        return jnp.array(False)


def _has_data(y: Array) -> Array:
    return ~jnp.isnan(y).reshape(len(y), -1).all(1)
