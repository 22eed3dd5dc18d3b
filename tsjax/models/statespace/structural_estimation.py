"""The units, bounds and starts of a structural model."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.models.differenced import Laid, Regression, in_levels, lay_out, regress
from tsjax.models.objective import Objective
from tsjax.models.parameterization import (
    Parameterization,
    all_false,
)
from tsjax.models.sample import Sample
from tsjax.models.units import (
    Units,
    positive_variance,
    regressor_scale,
    spread_or_size,
    typical_size,
    zero_if_noise,
)
from tsjax.numerics.gaps import branch_on_gaps, fill_forward, observed_mean
from tsjax.numerics.trees import split

# A disturbance that is summed more often matters at a smaller size. For each variance: the step of
# its square root in a search, and the share of the total below which it counts as zero.
_STEPS = (0.5, 0.5, 0.1, 0.3)
_NEGLIGIBLE = (1e-6, 1e-8, 1e-11, 1e-8)
# Ratios of the variances to search from. The optima differ in what explains the trend.
RATIOS = np.array(
    [[1, 0.5, 1e-3, 0.05], [1, 1e-3, 1e-5, 0.01], [1, 0.02, 0.05, 0.2], [1, 0.1, 1e-7, 0.1]]
)
_PULL = 0.25


class StructuralParameterization(Parameterization):
    """Variances as squares, so that a search can reach zero."""

    def units(self, y: Array, exog: Array | None, /) -> Units:
        filled = branch_on_gaps(y, lambda: fill_forward(y), lambda: y)
        changes = self.model._components.differencing.apply(filled)
        return Units(observed_mean(y), spread_or_size(changes, y), regressor_scale(exog, y))

    def rescale(self, params: Any, units: Units, /) -> Any:
        beta = None if params.beta is None else units.scale * params.beta / units.exog_scale
        return self.model._params(units.scale**2 * self.model._variances(params), beta)

    def constrain(self, free: Any, _held: Any = None, /) -> Any:
        return self.model._map_variances(jnp.square, free)

    def unconstrain(self, params: Any, /) -> Any:
        return self.model._map_variances(jnp.sqrt, params)

    def on_boundary(self, params: Any, /) -> Any:
        total = self.model._variances(params).sum()
        shares = zip(self.model._names, _NEGLIGIBLE, strict=False)
        marks = {name: getattr(params, name) <= share * total for name, share in shares}
        return dataclasses.replace(all_false(params), **marks)

    def fits_exactly(self, params: Any, /) -> Array:
        return self.model._variances(params).sum() == 0

    def arma_df(self, _params: Any, _held: Any, /) -> int:
        return self.model._components.count  # the ratios of the variances


class Data(NamedTuple):
    """One series less its least-squares regression, as the kernels take it."""

    fitted: Regression
    series: Laid


class StructuralObjective(Objective):
    """Maximum likelihood from variances in several typical ratios, by the reduced form's kernels.

    In a plain search the scale is concentrated out, and a point holds the square roots of the
    variances' shares, then regression moves. Where the reduced form would lose digits, the search
    is the general one, on the Kalman filter.
    """

    def prepare(self, sample: Sample, /) -> tuple[Any, Array]:
        if not self.model._components.keeps_digits(sample.y):
            return super().prepare(sample)
        y, differencing = sample.y, self.model._components.differencing
        design = _design(y, sample.exog)
        fitted, differences = regress(differencing, y, design)
        series = lay_out(differencing, differences, in_levels(fitted, y, design))
        points = np.pad(np.sqrt(self._shares) / self._steps, ((0, 0), (0, design.shape[1])))
        return Data(fitted, series), jnp.asarray(points, y.dtype)

    def evaluate(self, point: Array, data: Any, /) -> tuple[Array, Any]:
        if not isinstance(data, Data):
            return super().evaluate(point, data)
        sizes, moves = self._split(point)
        process = self.model._components.reduced_form(sizes / sizes.sum())
        value, scale = data.series.profile(process, moves)
        # Only the ratios matter, so this costs nothing at an optimum, and makes that one point.
        return value + _PULL * (sizes.sum() - 1) ** 2, scale

    def finish(self, point: Array, aux: Any, data: Any, /) -> Any:
        if not isinstance(data, Data):
            return super().finish(point, aux, data)
        sizes, moves = self._split(point)
        beta = data.fitted.coefficients_at(moves) if len(moves) else None
        return self.model._params(zero_if_noise(aux) * sizes / sizes.sum(), beta)

    def starts(self, y: Array, exog: Array | None, /) -> list[Any]:
        components = self.model._components
        fitted = regress(components.differencing, y, _design(y, exog))[0]
        beta = None if exog is None else fitted.coefficients

        def scaled(shares: Array) -> Any:
            scale = zero_if_noise(fitted.variance) / components.reduced_form(shares).arma.acov[0]
            return self.model._params(scale * shares, beta)

        return [scaled(shares) for shares in jnp.asarray(self._shares, y.dtype)]

    def step_sizes(self, params: Any, y: Array, exog: Array | None, /) -> Array:
        spread = jnp.sqrt(self.model._variances(params).sum())
        sizes = jnp.asarray(self._steps, y.dtype)
        if exog is not None:
            seen = jnp.where(jnp.isnan(y)[:, None], jnp.nan, exog)
            changes = self.model._components.differencing.apply(seen)
            sizes = jnp.concatenate([sizes, 2 / typical_size(changes)])
        return lax.stop_gradient(sizes * jnp.where(spread > 0, spread, 1))

    def loglik(self, params: Any, y: Array, exog: Array | None, weights: Array | None, /) -> Array:
        components, variances = self.model._components, self.model._variances(params)
        if not components.keeps_digits(y):
            return self.exact_loglik(params, y, exog, weights)
        total = positive_variance(variances.sum(), lax.stop_gradient(typical_size(y)))
        shares = jnp.where(variances.sum() == 0, 1, variances / total)
        z = y if exog is None else y - (exog * params.beta[None]).sum(1)
        process = components.reduced_form(jnp.where(variances < 0, jnp.nan, shares))
        return process.loglik(total, z, weights)

    def footprint(self, _gaps: bool | None, /) -> int:
        size = self.model._components.size
        return 16 + 2 * min(size, 32) * (size + 4)

    @property
    def _steps(self) -> np.ndarray:
        return np.array(_STEPS[: len(self.model._names)])

    @property
    def _shares(self) -> np.ndarray:
        """Those of the variances at each start."""
        ratios = RATIOS[: len(self.model._names), : len(self.model._names)]
        return ratios / ratios.sum(1, keepdims=True)

    def _split(self, point: Array) -> tuple[Array, Array]:
        roots, moves = split(point, (len(self._steps), len(point) - len(self._steps)))
        return (roots * self._steps.astype(point.dtype)) ** 2, moves


def _design(y: Array, exog: Array | None) -> Array:
    return jnp.zeros((len(y), 0), y.dtype) if exog is None else exog
