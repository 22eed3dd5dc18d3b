"""Running a volatility model over a series, and on from its end."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from tsjax.models.garch.arma import ArmaState
from tsjax.models.garch.estimation import Estimable
from tsjax.models.garch.mean import MeanFit
from tsjax.models.garch.outlook import Outlook
from tsjax.models.garch.params import GARCHParams
from tsjax.numerics.gaps import branch_on_gaps, split_missing

_BACKCAST_DECAY, _BACKCAST_LENGTH = 0.94, 75


class State(NamedTuple):
    """What the past contributes to the next variances, and to the next means of an ARMA."""

    variance: Array
    mean: ArmaState | None


class Pass(NamedTuple):
    """The mean equation's results, the innovations' levels and variances (T,), the last state."""

    mean: MeanFit
    levels: Array
    variances: Array
    state: State


def run(model: Estimable, params: GARCHParams, y: Array, exog: Array | None) -> Pass:
    """Filter `y`; rows of `exog` beyond it are not used."""
    exog = None if exog is None else exog[: len(y)]
    equation, counted = model._mean_equation(exog), model._counted(y)

    def over(gaps: bool) -> Pass:
        mean = equation.filter(params, y, exog, gaps)
        recursion = model._recursion(params)
        state, levels = recursion.filter(
            mean.innovations,
            model._intercepts(params, exog, len(y)),
            presample_variance(model, mean, y, exog),
            equation.started(y),
            counted if gaps else None,
        )
        return Pass(mean, levels, recursion.variance(levels), State(state, mean.state))

    return branch_on_gaps(y, lambda: over(True), lambda: over(False))


def presample_variance(model: Estimable, mean: MeanFit, y: Array, exog: Array | None) -> Array:
    """The variance, and the squared residual, before the sample."""
    if model.presample == "backcast":
        found = backcast(model._mean_equation(exog).rough_residuals(y, exog))
    else:
        found = (mean.innovations**2).sum() / jnp.maximum(model.requirements.nobs(y), 1).astype(
            y.dtype
        )
    return jnp.where(found > 0, found, 1)


def backcast(residuals: Array) -> Array:
    """The `arch` package's weighted mean of the first squared residuals."""
    values, seen = split_missing(residuals)
    rank = jnp.cumsum(seen).astype(values.dtype)
    weights = jnp.where(seen & (rank <= _BACKCAST_LENGTH), _BACKCAST_DECAY**rank, 0)
    return (weights * values**2).sum() / jnp.where(seen.any(), weights.sum(), 1)


def look_ahead(
    model: Estimable, params: GARCHParams, state: State, h: int, exog: Array | None
) -> Outlook:
    """The `h` steps after `state`; the last `h` rows of `exog` are theirs."""
    exog = None if exog is None else exog[-h:]
    equation = model._mean_equation(exog)
    arma = equation.arma(params)
    errors, gains, spreads = arma.ahead(arma.at_rest() if state.mean is None else state.mean, h)
    mean = equation.regression(params, exog, h) + errors
    intercepts = model._intercepts(params, exog, h)
    return Outlook(model._recursion(params), state.variance, intercepts, arma, mean, gains, spreads)
