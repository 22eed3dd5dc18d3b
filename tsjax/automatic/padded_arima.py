"""The candidates of `AutoARIMA`, which all share one program."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.batching.series import Series
from tsjax.models.arima.model import ARIMA
from tsjax.models.arima.padded import PaddedARIMA, PaddedObjective, PaddedParameterization
from tsjax.models.arima.params import ARIMAParams
from tsjax.models.differenced import Residuals
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization, all_false
from tsjax.models.procedure import Estimate
from tsjax.models.sample import Sample
from tsjax.numerics.polynomials import ar_to_pacf
from tsjax.numerics.trees import flatten

# A candidate with a root nearer the unit circle than this forecasts badly, and is rejected.
_SMALLEST_ROOT = 1.01
# Nor can n observations tell a root from the circle within a few times 1 / n of it.
_ROOT_RESOLUTION = 3.0
# With the curvature about 1, a search has half its squared slope left to gain. It is given up if
# this many times that square would not be enough.
_MOST_GAIN = 10.0


class CandidateARIMA(PaddedARIMA):
    """A padded model that gets one search, and may reject its result."""

    guess: ARIMAParams | None  # whose lag coefficients a plain search starts from, unless NaN
    goal: Any  # the log-likelihood with which it would be the best so far

    def __init__(self, widest: ARIMA, structure: Any, guess: Any = None, goal: Any = None) -> None:
        self.guess, self.goal = guess, goal
        super().__init__(widest, structure)

    @property
    def parameterization(self) -> Parameterization:
        return _CandidateParameterization(self)

    @property
    def objective(self) -> Objective:
        return _CandidateObjective(self)

    @property
    def _continues_differences(self) -> bool:
        return False  # the search gives such a series a constant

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


class _CandidateParameterization(PaddedParameterization):
    def on_boundary(self, params: ARIMAParams, /) -> ARIMAParams:
        return all_false(params)  # a candidate that is near one is rejected

    def unused(self, params: ARIMAParams, /) -> ARIMAParams:
        dropped = None if params.beta is None else params.beta == 0
        return dataclasses.replace(super().unused(params), beta=dropped)


class _CandidateObjective(PaddedObjective):
    """One search, from the candidate's guess if it has one, that ends once its goal is hopeless."""

    def prepare(self, sample: Sample, /) -> tuple[Any, Array]:
        data, points = super().prepare(sample)
        nobs = jnp.maximum(self.model.requirements.nobs(sample.y), 1)
        return (data, -(self.model.goal + sample.log_scale(self.model)) / nobs), points

    def evaluate(self, point: Array, data: Any, /) -> tuple[Array, Array]:
        here, (data, goal) = lax.stop_gradient(point), data
        (value, sigma2), slope = jax.value_and_grad(super().evaluate, has_aux=True)(here, data)
        hopeless = _MOST_GAIN * (slope**2).sum() < value - goal
        # The optimiser stops where it finds no slope.
        return value + ((point - here) * jnp.where(hopeless, 0, slope)).sum(), sigma2

    def finish(self, point: Array, aux: Array, data: Any, /) -> ARIMAParams:
        return super().finish(point, aux, data[0])

    def settled(self, *_: Any) -> Array:
        return jnp.array(True)

    def _points(self, differences: Residuals) -> Array:
        start, guess = super()._points(differences)[0], self.model.guess
        if guess is not None:
            pacf = [ar_to_pacf(x) for x in (guess.ar, -guess.ma, guess.sar, -guess.sma)]
            point = self.point_at(flatten(pacf)[0])
            point = jnp.pad(point, (0, len(start) - len(point)))
            start = jnp.where(jnp.isnan(point), start, point)
        return self._masked(start)[None]
