"""The ranges, units, starts and objective of complex exponential smoothing."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from tsjax.models.ces.recursion import CESParams, State, advance, initial_state
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization, all_false, hold
from tsjax.models.units import (
    Units,
    positive_variance,
    rounding_noise,
    typical_size,
    zero_if_noise,
)
from tsjax.numerics.constraints import FOLDED, Squash, near_bounds
from tsjax.numerics.gaps import observed_mean, observed_rms, shift, split_missing, start_index
from tsjax.numerics.gaussian import LOG_2PI, concentrated
from tsjax.numerics.steps import summed_scan
from tsjax.numerics.trees import flatten

_CYCLES_AT_START = 3


def _ranges(params: CESParams) -> dict[str, tuple[Any, Any]]:
    """Those of the weights. Within them each complex weight alone forgets the distant past."""
    ranges: dict[str, tuple[Any, Any]] = {"alpha0": (1, 2), "alpha1": (params.alpha0 / 2, 1.5)}
    if params.beta1 is not None:
        return ranges | {"beta0": (1, 2), "beta1": (params.beta0 / 2, 1.5)}
    return ranges if params.beta0 is None else ranges | {"beta0": (0, 1)}


def constrain(free: CESParams, squash: Squash, held: Any = None) -> CESParams:
    """Valid parameters from free ones, whose season lacks its last entry."""
    season = free.initial_season
    season = None if season is None else jnp.append(season, -season.sum())
    params = dataclasses.replace(free, initial_season=season, sigma2=jnp.exp(free.sigma2))
    for name in _ranges(params):  # in turn, as a real part sets the range of its imaginary one
        value = squash.to_interval(getattr(free, name), *_ranges(params)[name])
        value = value if held is None else hold(value, getattr(held, name))
        params = dataclasses.replace(params, **{name: value})
    return params


def unconstrain(params: CESParams, squash: Squash) -> CESParams:
    """The inverse of `constrain`."""
    weights = {n: squash.from_interval(getattr(params, n), *x) for n, x in _ranges(params).items()}
    season = None if params.initial_season is None else params.initial_season[:-1]
    sigma2 = jnp.log(positive_variance(jnp.asarray(params.sigma2), 1))
    return dataclasses.replace(params, **weights, initial_season=season, sigma2=sigma2)


class CESParameterization(Parameterization):
    """Growth is in proportion to the level, so a series can be scaled but not moved."""

    can_explode = True

    def units(self, y: Array, _exog: Array | None, /) -> Units:
        return Units(jnp.zeros((), y.dtype), typical_size(y))

    def rescale(self, params: CESParams, units: Units, /) -> CESParams:
        season = params.initial_season
        return dataclasses.replace(
            params,
            initial_level=params.initial_level * units.scale,
            initial_season=None if season is None else season * units.scale,
            sigma2=params.sigma2 * units.scale**2,
        )

    def constrain(self, free: CESParams, held: Any = None, /) -> CESParams:
        return constrain(free, FOLDED, held)

    def unconstrain(self, params: CESParams, /) -> CESParams:
        return unconstrain(params, FOLDED)

    def on_boundary(self, params: CESParams, /) -> CESParams:
        marks = {n: near_bounds(getattr(params, n), *x) for n, x in _ranges(params).items()}
        return dataclasses.replace(all_false(params), **marks)

    def fits_exactly(self, params: CESParams, /) -> Array:
        return params.sigma2 == 0


class CESObjective(Objective):
    """Least squares by the lane kernel."""

    def starts(self, y: Array, _exog: Array | None, /) -> list[CESParams]:
        period, full = int(self.model.period), self.model.season == "full"
        y, width = shift(y, -start_index(y)), _CYCLES_AT_START * period
        cycles = jnp.pad(y, (0, width), constant_values=jnp.nan)[:width].reshape(-1, period)
        season = observed_mean(cycles - observed_mean(cycles.T)[:, None])
        season -= season.mean()
        adjusted = y - jnp.resize(season, y.shape)
        sigma2 = observed_rms(adjusted - shift(adjusted, 1)) ** 2 + rounding_noise(y.dtype) ** 2
        level, one = observed_mean(adjusted[: max(period, 3)]), jnp.ones((), y.dtype)
        beta = (1.1 * one, one) if full else (0.1 * one, None)
        seasonal: tuple[Any, Any, Any, Any] = (
            (beta[0], beta[1], level, season) if period > 1 else (None, None, level, None)
        )
        return [CESParams(alpha * one, one, *seasonal, sigma2) for alpha in (1.2, 1.7)]

    def step_sizes(self, params: CESParams, y: Array, _exog: Array | None, /) -> Array:
        noise, count = jnp.sqrt(positive_variance(params.sigma2, 1)), (~jnp.isnan(y)).sum()
        one, season = jnp.ones_like(noise), params.initial_season
        state = noise * jnp.sqrt(count / 3).astype(y.dtype)
        # An imaginary part sets a rate of growth, whose effect is in proportion to what grows.
        sizes = CESParams(
            one,
            noise / (typical_size(y) + noise),
            None if params.beta0 is None else one,
            None if params.beta1 is None else noise / (observed_rms(season) + noise),
            state,
            None if season is None else jnp.full(len(season) - 1, state),
            one,
        )
        return lax.stop_gradient(flatten(sizes)[0])

    def footprint(self, _gaps: bool | None, /) -> int:
        return 16 + 2 * int(self.model.period)

    def loglik(self, params: CESParams, y: Array, _exog: Any, weights: Array | None, /) -> Array:
        weights = jnp.where(jnp.isnan(y), 0, jnp.ones_like(y) if weights is None else weights)
        sigma2 = params.sigma2 + rounding_noise(y.dtype) ** 2
        constant = weights.sum() * (LOG_2PI + jnp.log(sigma2))
        return -0.5 * (constant + _squares(params, y, weights) / sigma2)

    def evaluate(self, point: Array, data: Any, /) -> tuple[Array, Array]:
        mean_square = _squares(self.params_at(point, data), data.y, None) / data.nobs
        floor = rounding_noise(point.dtype) ** 2
        return concentrated(mean_square + floor, jnp.zeros_like(mean_square)), mean_square

    def finish(self, point: Array, aux: Array, data: Any, /) -> CESParams:
        return dataclasses.replace(self.params_at(point, data), sigma2=zero_if_noise(aux))


def _squares(params: CESParams, y: Array, weights: Array | None) -> Array:
    def step(state: State, row: tuple[Any, ...]) -> tuple[State, Array]:
        value, seen, weight = row
        error = jnp.where(seen, value - state.mean, 0)
        return advance(params, state, error), error**2 if weight is None else weight * error**2

    return summed_scan(step, initial_state(params), (*split_missing(y), weights), start_index(y))
