"""The compiled fit of a batch of series: standardise, start, search and judge."""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from tsjax.fitting.criterion import Criterion, Standardized, standardize, weighted_loglik
from tsjax.fitting.pool import Optimum, Search, minimize
from tsjax.fitting.series import Series, map_rows
from tsjax.models.base import Model
from tsjax.models.problem import Problem
from tsjax.models.pure import exog_keyword
from tsjax.models.status import Status
from tsjax.numerics import dense
from tsjax.numerics.gaps import known_gaps
from tsjax.numerics.trees import flatten


class Given(NamedTuple):
    """The `Series.extra` of a fit: trees like the parameters, in the user's units, or None."""

    held: Any = None
    start: Any = None


class Estimate(NamedTuple):
    """The result for one series, in the user's units."""

    params: Any
    loglik: Any
    nobs: Any
    n_params: Any
    status: Any
    steps: Any
    free: Any = None  # where values are held, the optimum's free parameters in standard units


class Estimator(eqx.Module):
    """A program for `executor.run`: `Series` in, `Estimate` out."""

    criterion: Criterion
    search: Search = eqx.field(static=True)
    light: ClassVar[bool] = True

    def __call__(self, batch: Series, count: Array | int, lanes: int) -> Estimate:
        model = self.criterion.model
        plain = self._is_plain(batch)
        if plain and self.search == Search() and model._init_is_optimal(known_gaps.value):
            return map_rows(self._in_closed_form, batch, count, lanes)
        problem: Any = model._problem(known_gaps.value) if plain else self.criterion

        def prepare(series: Series) -> tuple[Standardized, Any, Array]:
            held, start = series.extra
            standard = standardize(model, series, held)
            if plain:
                return standard, *problem.prepare(standard.y, standard.exog)
            start = None if start is None else standard.to_standard(model, start)
            return standard, *problem.prepare(standard, series, start)

        def finish(row: tuple[Standardized, Any, Optimum]) -> Estimate:
            standard, data, optimum = row
            params = problem.finish(optimum.point, optimum.aux, data)
            if plain:
                loglik = -optimum.value * model._nobs(standard.y) - standard.log_scale(model)
            else:
                loglik = _loglik_in_user_units(model, params, standard)
            loglik = jnp.where(jnp.isfinite(optimum.value), loglik, jnp.nan)
            estimate = judge(model, standard, params, loglik, optimum.converged, optimum.steps)
            if standard.held is None:
                return estimate
            return estimate._replace(free=Problem(model).free(optimum.point, data.prepared))

        standard, data, starts = map_rows(prepare, batch, count, lanes)
        optima = minimize(problem, self.search, data, starts, count, lanes)
        return map_rows(finish, (standard, data, optima), count, lanes)

    @property
    def pads(self) -> bool:
        """Whether leading NaNs are known to change nothing; a user's loss may not skip them."""
        return self.criterion.loss is None

    def _is_plain(self, batch: Series) -> bool:
        options = (self.criterion.penalty, self.criterion.loss, batch.weights, *batch.extra)
        return all(option is None for option in options)

    def _in_closed_form(self, series: Series) -> Estimate:
        model = self.criterion.model
        standard = standardize(model, series)
        params = model.init(standard.y, **exog_keyword(standard.exog))
        loglik = _loglik_in_user_units(model, params, standard)
        return judge(model, standard, params, loglik, jnp.array(True), jnp.int32(0))


def _loglik_in_user_units(model: Model, params: Any, standard: Standardized) -> Array:
    loglik = weighted_loglik(model, params, standard)
    if standard.weights is None or standard.units is None:
        return loglik - standard.log_scale(model)
    logs = jnp.where(model._counted(standard.y), jnp.log(standard.units.scale)[None], 0)
    return loglik - (standard.weights * logs.reshape(len(logs), -1).sum(1)).sum()


def judge(
    model: Model, standard: Standardized, params: Any, loglik: Array, converged: Array, steps: Array
) -> Estimate:
    """Give `params`, in standard units, a status, and return them in the user's units."""
    user = standard.to_user(model, params)
    usable = jnp.isfinite(loglik) & jnp.isfinite(flatten(user)[0]).all()
    at_bounds = flatten(model._on_boundary(params))[0].astype(bool)
    n_params = model._count_params(params)
    if standard.held is not None:
        free = jnp.isnan(flatten(standard.held)[0])
        at_bounds &= free
        n_params -= _dimensions_held(model, params, free)
    status = status_of(usable, model._fits_exactly(params), converged, at_bounds.any())
    user, loglik = jax.tree.map(lambda leaf: jnp.where(usable, leaf, jnp.nan), (user, loglik))
    nobs = model._nobs(standard.y).astype(jnp.int32)
    return Estimate(user, loglik, nobs, jnp.asarray(n_params, jnp.int32), status, steps)


def status_of(usable: Array, exact: Array, converged: Array, at_bounds: Array | bool) -> Array:
    """The code of the gravest thing that is true of a search."""
    status = jnp.where(at_bounds, int(Status.BOUNDARY), int(Status.CONVERGED))
    status = jnp.where(converged, status, int(Status.NOT_CONVERGED))
    status = jnp.where(exact, int(Status.NO_VARIANCE), status)
    return jnp.where(usable, status, int(Status.FAILED)).astype(jnp.int8)


def _dimensions_held(model: Model, params: Any, free: Array) -> Array:
    """How many degrees of freedom the held entries take; tied entries share one."""
    point, unravel = flatten(model._unfold(params))
    if len(point) == len(free):
        return (~free).sum()
    inside = jnp.full_like(point, 0.1)
    jacobian = jax.jacfwd(lambda x: flatten(model._fold(unravel(x)))[0])(inside)
    sizes = dense.singular_vectors(jnp.where(free[:, None], jacobian, 0))[1]
    return len(point) - (sizes > sizes.max() * len(free) * jnp.finfo(point.dtype).eps).sum()
