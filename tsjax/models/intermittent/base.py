"""What the methods for intermittent demand share: all but their chance and size of a demand."""

import abc
import dataclasses
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from tsjax.batching.status import Fault, Status
from tsjax.data.arguments import Levels, interval_tails
from tsjax.models.intermittent.distribution import Demand, common_unit, normal_scores, spread_of
from tsjax.models.methods import model_method
from tsjax.models.predictions import Filtered, Forecast
from tsjax.models.recipe import Recipe, RecipeReport
from tsjax.models.report import Report
from tsjax.models.requirements import Requirements
from tsjax.numerics.gaps import shift, start_index

_ONE_VALUE = "one value says nothing of the spread, so the intervals have no upper bound"


class DemandParams(eqx.Module):
    """The estimates of `Croston`, `TSB`, `ADIDA`, `IMAPA` or `AutoIntermittent`.

    Attributes:
        weights: The smoothing weights. `Croston` has those of sizes and of intervals, `TSB` of
            sizes and of chances, `ADIDA` one, and `IMAPA` one for each length of block, 0 if
            unused. `AutoIntermittent` has the share of each of its discounts.
        dispersion: The variance of a demand's size, over its squared mean.
        sigma2: The variance of all the values; infinite if there is only one.
        block: The longest block, for `ADIDA` and `IMAPA`.
    """

    weights: Any
    dispersion: Any
    sigma2: Any
    block: Any = None


class DemandMethod(Recipe):
    """A forecast of the chance of a demand and of its size, the same for every step ahead."""

    @abc.abstractmethod
    def _tune(self, y: Array, weights: Array, /) -> tuple[Array, Array | None, Array | int]:
        """The `weights` and `block` of the parameters, and how many of them were estimated."""

    @abc.abstractmethod
    def _track(self, params: DemandParams, y: Array, /) -> tuple[Array, Array]:
        """The chance and size (T,) of the next demand, after each time point; 0 before any."""

    @model_method
    def filter(self, params: DemandParams, y: Array, *, exog: None = None) -> Filtered:
        """One-step predictions, with an infinite variance until the first demand.

        The state is the chance and the size of the next demand.
        """
        chance, size = self._track(params, y)
        before = Demand(shift(chance, 1, 0), shift(size, 1, 0), params.dispersion)
        started = jnp.arange(len(y)) > start_index(y)
        mean = jnp.where(started, self._point(before, jnp.cumsum(y > 0) - (y > 0)), jnp.nan)
        variance = jnp.where(started, jnp.where(before.mean > 0, before.variance, jnp.inf), jnp.nan)
        return Filtered(mean, variance, y - mean, (chance[-1], size[-1]))

    @model_method
    def forecast(
        self, params: DemandParams, y: Array, h: int, *, level: Levels = (80, 95), exog: None = None
    ) -> Forecast:
        """Means and variances (h,), and bounds from zero up: whole numbers, if the data are."""
        demand, (levels, chances) = self._next(params, y), interval_tails(level)
        bounds = demand.exceeded_with(1 - jnp.asarray(chances, y.dtype), common_unit(y))
        lower, upper = jnp.split(jnp.repeat(bounds[:, None], h, 1), 2)
        unknown = jnp.isinf(params.sigma2)
        return Forecast(
            jnp.full(h, self._point(demand, (y > 0).sum())),
            jnp.full(h, jnp.where(unknown, jnp.inf, demand.variance)),
            dict(zip(levels, jnp.where(unknown, 0, lower), strict=True)),
            dict(zip(levels, jnp.where(unknown, jnp.inf, upper), strict=True)),
        )

    @model_method
    def extend(self, params: DemandParams, y: Array, shocks: Array, *, exog: None = None) -> Array:
        """The h demands that follow `y`, each at the quantile of its standard normal shock."""
        tails = jnp.minimum(ndtr(-shocks), 1 - jnp.finfo(y.dtype).eps)
        return self._next(params, y).exceeded_with(tails, common_unit(y))

    @model_method
    def past_shocks(self, params: DemandParams, y: Array, *, exog: None = None) -> Array:
        """The normal shocks (T,) for which `extend` would have given `y`; NaN where unknown."""
        first, second = self._track(params, y)
        before = Demand(shift(first, 1, 0), shift(second, 1, 0), params.dispersion)
        half = common_unit(y) / 2
        below = jnp.where(y > 0, 1 - before.above(y - half), 0)
        scores = normal_scores(below, 1 - before.above(y + half), y)
        return jnp.where(before.mean > 0, scores, jnp.nan)

    @property
    def requirements(self) -> Requirements:
        return dataclasses.replace(super().requirements, faults=negative_values, counted=_counted)

    @property
    def report(self) -> Report:
        return _DemandReport(self, ("weights", "block", "dispersion"), _ONE_VALUE)

    def _point(self, demand: Demand, _count: Array, /) -> Array:
        """The point forecast, after this count of demands."""
        return demand.mean

    def _next(self, params: DemandParams, y: Array) -> Demand:
        chance, size = self._track(params, y)
        return Demand(chance[-1], size[-1], params.dispersion)

    def _estimate(
        self, y: Array, _exog: None, weights: Array, /
    ) -> tuple[DemandParams, Array | int, Array]:
        smoothing, block, estimated = self._tune(y, weights)
        (dispersion, sigma2), alone = spread_of(y, weights), (weights > 0).sum() < 2
        params = DemandParams(smoothing, dispersion, jnp.where(alone, jnp.inf, sigma2), block)
        return params, estimated + 1, alone


class _DemandReport(RecipeReport):
    def columns(self, params: DemandParams, /) -> dict[str, Any]:
        return {name: x for name, x in super().columns(params).items() if x is not None}


def negative_values(y: Any, _exog: Any, /) -> Iterator[Fault]:
    """The objection of a model of demand to a batch (B, T)."""
    message = (
        "it has negative values, which demand cannot take. Set returns to 0 or NaN, or use a "
        "model such as SES"
    )
    yield Fault(Status.NOT_POSITIVE, (y < 0).any(1), message)


def _counted(y: Array, /) -> Array:
    return ~jnp.isnan(y) & (jnp.cumsum(y > 0) - (y > 0) > 0)
