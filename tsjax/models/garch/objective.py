"""The fit of a volatility model: its kernel, and when to stop searching."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from tsjax.models.garch.equations import Equations, Row, State
from tsjax.models.garch.filtering import equations_of, positive, rough_variance, rows_of
from tsjax.models.garch.params import GARCHParams
from tsjax.models.objective import Objective, Prepared
from tsjax.models.sample import Sample
from tsjax.numerics.constraints import BOUNDARY_MARGIN
from tsjax.numerics.gaps import known_gaps, observed_mean, split_missing, start_index
from tsjax.numerics.steps import last_state, summed_scan

# How far the second and the third start may trail, in log-likelihood over 1,000 days, and the share
# of that which each step leaves. In returns of stocks, one that wins is seldom further behind.
_LENIENCE, _PATIENCE = (60.0, 300.0), (0.75, 0.8)
_FEW_PARAMETERS = 7  # more take longer to catch up


class Opening(NamedTuple):
    """What the start of the recursion needs of a series, whatever the parameters."""

    first: Array
    count: Array
    center: Array
    spread: Array  # the mean square around `center`
    rough: Any  # `rough_variance`, if the model uses it


class VolatilityObjective(Objective):
    """Maximum likelihood, with further starts only where the first estimate is in doubt."""

    sandwich = True
    lanes_last = True

    def loglik(
        self, params: GARCHParams, y: Array, exog: Array | None, weights: Array | None, /
    ) -> Array:
        return self._loglik(params, y, exog, weights, opening_of(self.model, y, exog))

    def _loglik(
        self, params: GARCHParams, y: Array, exog: Any, weights: Array | None, opening: Opening
    ) -> Array:
        model, mean = self.model, self.model._mean_equation(exog)
        equations = equations_of(model, params, known_gaps.value is not False).for_search()
        rows, plain = rows_of(model, params, y, exog), not (mean.columns or mean.arma_size)

        def step(state: State, row: Any) -> tuple[State, Array]:
            state, point = equations.step(state, row[0])
            density = equations.log_density(point)
            return state, density if weights is None else row[1] * density

        start = equations.start(_presample(model, equations, rows, opening, plain))
        return summed_scan(step, start, (rows, weights), opening.first)

    def prepare(self, sample: Sample, /) -> tuple[tuple[Prepared, Opening], Array]:
        data, points = super().prepare(sample)
        return (data, opening_of(self.model, sample.y, sample.exog)), points

    def params_at(self, point: Array, data: Any, /) -> GARCHParams:
        return super().params_at(point, data[0])

    def evaluate(self, point: Array, data: Any, /) -> tuple[Array, Any]:
        (prepared, opening), params = data, self.params_at(point, data)
        return -self._loglik(params, prepared.y, prepared.exog, None, opening) / prepared.nobs, ()

    def settled(self, point: Array, attempt: Array, data: Any, /) -> Array:
        return self.suffices(self.params_at(point, data), attempt, data[0].nobs)

    def lenience(self, attempt: Array, steps: Array, data: Any, /) -> Array | None:
        if self.model.q > 1:
            return None
        nobs, pace = data[0].nobs, min(_FEW_PARAMETERS / len(data[0].scale), 1)
        first, share = (
            jnp.where(attempt == 1, *x).astype(nobs.dtype) for x in (_LENIENCE, _PATIENCE)
        )
        return first * share ** (pace * steps.astype(nobs.dtype)) / jnp.minimum(nobs, 1000)

    def suffices(self, params: GARCHParams, attempt: Array, nobs: Array, /) -> Array:
        if self.model.q > 1:
            return jnp.array(False)
        persistence = self.model._parts(params).sum()
        # About what the model gains in log-likelihood over a constant variance. In simulations,
        # a better optimum was rare where this is large.
        spread = self.model._news_variance(params) / (1 - persistence**2 + 10 / nobs)
        gain = nobs * spread / 4
        typical = (persistence > 0.85) & (persistence < 1 - BOUNDARY_MARGIN)
        if self.model.p > 1:  # more lags make more optima
            return typical & (gain > 40)
        return jnp.where(attempt == 0, typical & (gain > 15), gain > 8)

    def corners(self, params: GARCHParams, y: Array, exog: Array | None, /) -> Array | None:
        if not self.model._recursion(params).has_corner:
            return None
        return self.model.filter(params, y, exog=exog).residuals

    def step_sizes(self, params: GARCHParams, _y: Array, _exog: Array | None, /) -> Array:
        return ravel_pytree(self.model._step_tree(params))[0]

    def footprint(self, gaps: bool | None, /) -> int:
        mean = self.model._mean_equation()
        return 16 + 4 * (mean.reach if gaps is False else mean.reach**2)

    def starts(self, y: Array, exog: Array | None, /) -> Sequence[Any]:
        return self.model._starts(y, exog)

    def end_of_filter(
        self, params: GARCHParams, y: Array, exog: Array | None, /
    ) -> tuple[State, Array]:
        """The last state, and the next level's derivative in the log variance before the sample."""
        model = self.model
        mean, opening = model._mean_equation(exog), opening_of(model, y, exog)
        equations = equations_of(model, params, known_gaps.value is not False)
        rows, plain = rows_of(model, params, y, exog), not (mean.columns or mean.arma_size)
        presample = _presample(model, equations, rows, opening, plain)

        def step(both: tuple[State, State], row: Row) -> tuple[State, State]:
            return jax.jvp(lambda state: equations.step(state, row)[0], both[:1], both[1:])

        start = jax.jvp(equations.start, (presample,), (presample,))
        state, change = last_state(step, start, rows, opening.first)
        return state, change.variance[0]


def opening_of(model: Any, y: Array, exog: Array | None) -> Opening:
    center = observed_mean(y)
    values, seen = split_missing(y)
    count = jnp.maximum(model._counted(y).sum(), 1).astype(y.dtype)
    spread = jnp.where(seen, (values - center) ** 2, 0).sum() / count
    needed = model.presample == "backcast" or model.in_mean
    return Opening(
        start_index(y), count, center, spread, rough_variance(model, y, exog) if needed else None
    )


def _presample(model: Any, equations: Equations, rows: Row, opening: Opening, plain: bool) -> Array:
    """The variance before the sample. A `plain` mean has no regressors and no ARMA."""
    if model.presample == "backcast":
        return opening.rough
    center = equations.constant + (equations.premium(opening.rough) if equations.premium else 0)
    if plain:
        return positive(opening.spread + (opening.center - center) ** 2)

    def step(state: Any, row: Row) -> tuple[Any, Array]:
        state, point = equations.mean_step(state, row, center)
        return state, point.innovation**2

    rows = rows._replace(intercept=None)
    return positive(
        summed_scan(step, equations.mean_at_rest(), rows, opening.first) / opening.count
    )
