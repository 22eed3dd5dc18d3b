"""ARIMA's fit, with the variance concentrated out and the regressors made orthogonal."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.models.arima.kernel import concentrated_objective
from tsjax.models.arima.params import ARIMAParams
from tsjax.models.arima.starts import regress, starting_pacf
from tsjax.models.objective import Objective
from tsjax.models.sample import Sample
from tsjax.models.units import positive_variance, rounding_noise, typical_size, zero_if_noise
from tsjax.numerics.constraints import FOLDED
from tsjax.numerics.gaps import branch_on_gaps, fill_forward, known_gaps, shift, start_index
from tsjax.numerics.gaussian import concentrated
from tsjax.numerics.polynomials import pacf_to_ar
from tsjax.numerics.trees import split

# Where the coordinates of an ordinary and a seasonal MA polynomial reach a unit root.
_ARC, _SEASONAL_ARC = 1.3, 0.9


class Data(NamedTuple):
    """One series less its least-squares regression, and the directions that can improve on that."""

    levels: Array  # (T,), for the filters that take gaps; empty if they will not run
    level_moves: Array  # (T, m)
    differences: Array  # (T,), moved to the front and padded with zeros
    difference_moves: Array  # (T, m)
    count: Array
    coefficients: Array  # (m,)
    steps: Array  # (m, m)
    exact: Array  # whether the differences are constant


class ARIMAObjective(Objective):
    """A point holds about the arcsines of the partial autocorrelations, then regression moves.

    The arcsine also makes the information matrix about the identity, where BFGS starts.
    """

    def prepare(self, sample: Sample, /) -> tuple[Data, Array]:
        y, exog = sample.y, sample.exog
        model = self.model
        design = model._regressors(y, exog, len(y))
        both = jnp.concatenate([y[:, None], design], axis=1)
        if known_gaps.value is not False:
            both = fill_forward(jnp.where(jnp.isnan(y)[:, None], jnp.nan, both))
        both = model._differencing.apply(both)
        both = shift(both, -start_index(both[:, 0]))
        fitted = regress(both[:, 0], both[:, 1:])
        seen = ~jnp.isnan(both[:, :1])
        moves = (jnp.where(seen, both[:, 1:], 0)[:, :, None] * fitted.steps[None]).sum(1)
        rows = slice(0 if known_gaps.value is False and model.method == "exact" else None)
        levels = y - (design * fitted.coefficients[None]).sum(1)
        data = Data(
            levels[rows],
            (design[rows, :, None] * fitted.steps[None]).sum(1),
            fitted.residuals,
            moves,
            seen.sum().astype(y.dtype),
            fitted.coefficients,
            fitted.steps,
            jnp.array(False),
        )
        if not model._has_constant:
            data = _without_constant_differences(data, levels, model, rows)
        pacf = starting_pacf(data.differences, model._orders, model.period)
        return data, jnp.pad(self.point_at(pacf), ((0, 0), (0, design.shape[1])))

    def _split(self, point: Array, reach: Array | float = 2) -> tuple[ARIMAParams, Array]:
        orders = self.model._orders
        ar, ma, sar, sma, moves = split(point, (*orders, len(point) - sum(orders)))
        params = ARIMAParams(
            ar=FOLDED.to_stationary(ar),
            ma=-pacf_to_ar(jnp.clip(_mirrored(ma, _ARC), -reach, reach)),
            sar=FOLDED.to_stationary(sar),
            sma=-pacf_to_ar(jnp.clip(_mirrored(sma, _SEASONAL_ARC), -reach, reach)),
            sigma2=jnp.ones((), point.dtype),
        )
        return params, moves

    def point_at(self, pacf: Array) -> Array:
        """The first p + q + P + Q entries of points, from partial autocorrelations (..., that)."""
        arcs = np.repeat([np.pi / 2, _ARC, np.pi / 2, _SEASONAL_ARC], self.model._orders)
        arcs = jnp.broadcast_to(jnp.asarray(arcs, pacf.dtype), pacf.shape)
        return jnp.arcsin(pacf * jnp.sin(arcs))

    def evaluate(self, point: Array, data: Data) -> tuple[Array, Array]:
        params, moves = self._split(point)
        process = self.model._process(params)

        def by_filter() -> tuple[Array, Array]:
            z = data.levels - (data.level_moves * moves[None]).sum(1)
            return _concentrate(*self.model._one_step(process, z, gaps=True))

        if self.model.method == "css":
            return by_filter()
        differences = (data.differences, data.difference_moves, data.count)
        return branch_on_gaps(
            data.levels, by_filter, lambda: concentrated_objective(process, moves, *differences)
        )

    def finish(self, point: Array, aux: Array, data: Data) -> ARIMAParams:
        params, moves = self._split(point, FOLDED.forward(jnp.asarray(np.pi / 2, point.dtype)))
        coefficients = data.coefficients + (data.steps * moves[None]).sum(1)
        sigma2 = jnp.where(data.exact, 0, zero_if_noise(aux))
        return self.model._with_regression(params, sigma2, coefficients)

    def settled(self, point: Array, attempt: Array, data: Data) -> Any:
        p, q, seasonal_p, seasonal_q = self.model._orders
        if p or not q or (seasonal_p and seasonal_q):
            return data.exact
        # A moving average has a second optimum only near a unit root.
        at_unity = 1 + self._split(point)[0].ma.sum()
        return data.exact | (attempt > 0) | (at_unity * jnp.sqrt(data.count) > 4)

    def starts(self, y: Array, exog: Array | None, /) -> list[ARIMAParams]:
        data, points = self.prepare(Sample(y, exog))
        sigma2 = (data.differences**2).sum() / jnp.maximum(data.count, 1)
        sigma2 = positive_variance(sigma2, typical_size(y))
        starts = [self.finish(point, sigma2, data) for point in points]
        return [dataclasses.replace(start, sigma2=sigma2) for start in starts]

    def footprint(self, gaps: bool | None, /) -> int:
        if gaps is False or self.model.method == "css":
            return 8 + 2 * (self.model._reach - self.model._differencing.degree)
        return min(self.model._state_size, 64) * (self.model._state_size + 8)


def _mirrored(x: Array, arc: float) -> Array:
    """sin(x) / sin(arc), turned back into [-1, 1] as if by mirrors at x = -arc and arc.

    The likelihood is the same for an MA root and its inverse, so it is level at a unit root. A map
    that is level there too, as the whole sine is, would make that common optimum slow to reach.
    """
    turns = lax.stop_gradient(jnp.round(x / (2 * arc)))
    return jnp.where(turns % 2 == 0, 1, -1) * jnp.sin(x - 2 * arc * turns) / math.sin(arc)


def _concentrate(errors: Array, variances: Array) -> tuple[Array, Array]:
    counted = ~jnp.isnan(variances)
    count, variances = counted.sum().astype(errors.dtype), jnp.where(counted, variances, 1)
    sigma2 = (jnp.where(counted, errors, 0) ** 2 / variances).sum() / count
    floor = rounding_noise(errors.dtype) ** 2
    return concentrated(sigma2 + floor, jnp.log(variances).sum() / count), sigma2


def _without_constant_differences(data: Data, levels: Array, model: Any, rows: slice) -> Data:
    """Differences with no variance are an exact fit, even if the model has no constant for them."""
    trend, deviations = model._steady_trend(levels, len(levels))
    counted = ~jnp.isnan(deviations)
    noise = jnp.abs(jnp.where(counted, deviations, 0)).max() <= rounding_noise(levels.dtype)
    exact = noise & (counted.sum() > 2)
    return data._replace(
        levels=jnp.where(exact, levels - trend, levels)[rows],
        differences=jnp.where(exact, 0, data.differences),
        exact=exact,
    )
