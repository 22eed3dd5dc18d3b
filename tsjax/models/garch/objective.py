"""The fit of a volatility model: when to stop searching, and a fast path for the usual case."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from tsjax.models.garch import first_order, kernel
from tsjax.models.garch.filtering import backcast, presample_variance
from tsjax.models.garch.params import GARCHParams
from tsjax.models.garch.student import log_angle_constant
from tsjax.models.objective import Objective, Prepared
from tsjax.models.sample import Sample
from tsjax.numerics.constraints import BOUNDARY_MARGIN
from tsjax.numerics.gaps import known_gaps, observed_mean, shift, start_index
from tsjax.numerics.gaussian import LOG_2PI


class VolatilityObjective(Objective):
    """Maximum likelihood, with further starts only where the first estimate is in doubt."""

    sandwich = True

    def evaluate(self, point: Array, data: Prepared) -> tuple[Array, Any]:
        model, params, y, exog = self.model, self.params_at(point, data), data.y, data.exog
        equation, recursion = model._mean_equation(exog), model._recursion(params)
        gaps, counted = known_gaps.value is not False, model._counted(y)
        mean = equation.filter(params, y, exog, gaps)
        inputs = kernel.Inputs(
            recursion,
            recursion.mean_news() if gaps else None,
            recursion.start(presample_variance(model, mean, y, exog)),
            mean.innovations,
            model._intercepts(params, exog, len(y)) if model.variance_exog else params.omega,
        )
        total = kernel.objective(inputs, (equation.started(y), counted))[0]
        if gaps and equation.arma_size:
            total += jnp.where(counted, jnp.log(mean.inflation), 0).sum() / 2
        return total / data.nobs, ()

    def settled(self, point: Array, attempt: Array, data: Prepared) -> Array:
        if max(self.model.p, self.model.q) > 1:
            return jnp.array(False)
        params = self.params_at(point, data)
        persistence = self.model._parts(params).sum()
        # About what the model gains in log-likelihood over a constant variance. In simulations,
        # a better optimum was rare where this is large.
        spread = self.model._news_variance(params) / (1 - persistence**2 + 10 / data.nobs)
        gain = data.nobs * spread / 4
        typical = (gain > 15) & (persistence > 0.85) & (persistence < 1 - BOUNDARY_MARGIN)
        return jnp.where(attempt == 0, typical, gain > 8)

    def step_sizes(self, params: GARCHParams, _y: Array, _exog: Array | None, /) -> Array:
        return ravel_pytree(self.model._step_tree(params))[0]

    def footprint(self, gaps: bool | None, /) -> int:
        mean = self.model._mean_equation()
        return 16 + 4 * (mean.reach if gaps is False else mean.reach**2)

    def starts(self, y: Array, exog: Array | None, /) -> Sequence[Any]:
        return self.model._starts(y, exog)


class Moments(NamedTuple):
    """What the presample variance is made of: it is `spread` + (`center` - mean) ** 2."""

    center: Array
    spread: Array


class FirstOrderObjective(VolatilityObjective):
    """GARCH(1, 1) or GJR(1, 1), normal or t, for a complete series with a constant or zero mean."""

    def prepare(self, sample: Sample, /) -> tuple[Prepared, Array]:
        y, exog = sample.y, sample.exog
        data, points = super().prepare(sample)
        if exog is not None:
            return data, points
        center = observed_mean(y) if self.model.mean == "constant" else jnp.zeros((), y.dtype)
        if self.model.presample == "backcast":
            spread = backcast(y - center)
        else:
            spread = observed_mean((y - center) ** 2)
        values = jnp.nan_to_num(shift(y, -start_index(y), 0.0))
        return data._replace(y=(values, Moments(center, spread))), points

    def evaluate(self, point: Array, data: Any) -> tuple[Array, Any]:
        if data.exog is not None:
            return super().evaluate(point, data)
        params, (values, moments) = self.params_at(point, data), data.y
        presample, nu = moments.spread, params.nu
        if params.mean is not None and self.model.presample == "mean_square":
            presample += (moments.center - params.mean) ** 2
        alpha, beta = params.alpha[0], params.beta[0]
        gamma = None if params.gamma is None else params.gamma[0]
        first = params.omega + (alpha + beta + (0 if gamma is None else gamma / 2)) * presample
        inputs = first_order.Inputs(first, params.mean, params.omega, alpha, gamma, beta, nu)
        constant = LOG_2PI / 2 if nu is None else jnp.log(nu - 2) / 2 - log_angle_constant(nu)
        return constant + first_order.objective(inputs, (values, data.nobs))[0], ()
