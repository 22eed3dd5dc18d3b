"""One ARIMA program for every candidate: orders, differences and the constant are data."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.batching.series import Series
from tsjax.models.arima.differencing import Differencing
from tsjax.models.arima.model import ARIMA
from tsjax.models.arima.objective import ARIMAObjective, Data
from tsjax.models.arima.parameterization import ARIMAParameterization
from tsjax.models.arima.params import ARIMAParams
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization, all_false
from tsjax.models.procedure import Estimate
from tsjax.models.sample import Sample
from tsjax.models.units import Units
from tsjax.numerics.polynomials import ar_to_pacf
from tsjax.numerics.trees import flatten

# The columns of a structure.
P, D, Q, SEASONAL_P, SEASONAL_D, SEASONAL_Q, CONSTANT = range(7)
_LAGS = ("ar", "ma", "sar", "sma")

# A candidate with a root nearer the unit circle than this forecasts badly, and is rejected.
_SMALLEST_ROOT = 1.01
# Nor can n observations tell a root from the circle within a few times 1 / n of it.
_ROOT_RESOLUTION = 3.0


class PaddedARIMA(ARIMA):
    """The `widest` model, with just the orders and constant that `structure` (7,) asks for."""

    structure: Any
    guess: ARIMAParams | None  # whose lag coefficients a plain search starts from, unless NaN

    def __init__(self, widest: ARIMA, structure: Any, guess: ARIMAParams | None = None) -> None:
        self.structure, self.guess = structure, guess
        super().__init__(widest.order, widest.seasonal_order, widest.period, False)

    @property
    def _differencing(self) -> Differencing:
        counts = self.seasonal_order[1], self.order[1]
        rank, column = np.r_[: counts[0], : counts[1]], np.repeat([SEASONAL_D, D], counts)
        if self.structure.ndim > 1:  # a stack of candidates, which is only passed on
            return super()._differencing
        return super()._differencing._replace(active=rank < self.structure[column])

    @property
    def _has_constant(self) -> bool:
        return True

    @property
    def _constant_is_on(self) -> Array:
        return self.structure[CONSTANT] > 0

    @property
    def parameterization(self) -> Parameterization:
        return _PaddedParameterization(self)

    @property
    def objective(self) -> Objective:
        return _PaddedObjective(self)

    def accepts(self, found: Estimate, _series: Series) -> Array:
        """Whether the estimate's roots are clear of the unit circle."""
        params = found.params
        ordinary = jnp.maximum(_SMALLEST_ROOT, 1 + _ROOT_RESOLUTION / jnp.maximum(found.nobs, 1))
        # Over a long season the margin would compound to forbid ordinary coefficients.
        seasonal = _SMALLEST_ROOT ** min(self.period, 12)
        polynomials = (params.ar, -params.ma, params.sar, -params.sma)
        clear = jnp.array(True)
        for ar, margin in zip(polynomials, (ordinary, ordinary, seasonal, seasonal), strict=True):
            clear &= (jnp.abs(ar_to_pacf(ar * margin ** np.arange(1, len(ar) + 1))) < 1).all()
        return clear

    def _in_use(self) -> dict[str, Any]:
        """Which lags of each polynomial the structure has."""
        columns = zip(_LAGS, self._orders, (P, Q, SEASONAL_P, SEASONAL_Q), strict=True)
        return {name: np.arange(most) < self.structure[at] for name, most, at in columns}

    def _masked(self, params: ARIMAParams) -> ARIMAParams:
        used = self._in_use() | {"mean": self._constant_is_on}
        masked = {name: jnp.where(on, getattr(params, name), 0) for name, on in used.items()}
        return dataclasses.replace(params, **masked)


class _PaddedParameterization(ARIMAParameterization):
    def constrain(self, free: ARIMAParams, held: Any = None, /) -> ARIMAParams:
        return super().constrain(self.model._masked(free), held)

    def rescale(self, params: ARIMAParams, units: Units, /) -> ARIMAParams:
        return self.model._masked(super().rescale(params, units))

    def on_boundary(self, params: ARIMAParams, /) -> ARIMAParams:
        return all_false(params)  # a candidate that is near one is rejected

    def count(self, params: ARIMAParams, /) -> Array:
        return (~flatten(self.unused(params))[0].astype(bool)).sum()

    def unused(self, params: ARIMAParams, /) -> ARIMAParams:
        used = self.model._in_use() | {"mean": self.model._constant_is_on}
        return dataclasses.replace(all_false(params), **{name: ~on for name, on in used.items()})


class _PaddedObjective(ARIMAObjective):
    """One search, from the candidate's guess if it has one, in which unused lags stay at 0."""

    def prepare(self, sample: Sample, /) -> tuple[Data, Array]:
        data, starts = super().prepare(sample)
        start, guess = starts[0], self.model.guess
        if guess is not None:
            pacf = [ar_to_pacf(x) for x in (guess.ar, -guess.ma, guess.sar, -guess.sma)]
            point = self.point_at(flatten(pacf)[0])
            point = jnp.pad(point, (0, len(start) - len(point)))
            start = jnp.where(jnp.isnan(point), start, point)
        return data, self._masked(start)[None]

    def evaluate(self, point: Array, data: Data, /) -> tuple[Array, Array]:
        return super().evaluate(self._masked(point), data)

    def settled(self, *_: Any) -> Array:
        return jnp.array(True)

    def _masked(self, point: Array) -> Array:
        used = jnp.concatenate(list(self.model._in_use().values()))
        return jnp.where(jnp.pad(used, (0, len(point) - len(used)), constant_values=True), point, 0)
