"""The compiled fit of a batch of series: standardise, start, search, and give a status."""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from tsjax.batching.keys import is_built_in
from tsjax.batching.series import Series, map_rows
from tsjax.batching.status import Status
from tsjax.fitting.criterion import Criterion
from tsjax.fitting.optimizer import Optimum, Search, minimize
from tsjax.models.base import Model
from tsjax.models.objective import Objective, Solution, free_at
from tsjax.models.procedure import Estimate
from tsjax.models.sample import Sample, standardize
from tsjax.numerics import dense
from tsjax.numerics.gaps import known_gaps
from tsjax.numerics.trees import flatten


class Estimator(eqx.Module):
    """A program for the runner: `Series` in, `Estimate` out.

    It fits the criterion's model, or each row's own `candidate` if the rows have one.
    """

    criterion: Criterion
    search: Search = eqx.field(static=True)
    quick_to_run: ClassVar[bool] = True
    searches: ClassVar[bool] = True

    def __call__(self, batch: Series, count: Array | int, lanes: int) -> Estimate:
        own = self.criterion.model.objective
        options = (
            self.criterion.penalty,
            self.criterion.loss,
            batch.weights,
            batch.held,
            batch.start,
        )
        plain = all(option is None for option in options)
        unsearched = not own.maximizes_likelihood or (plain and self.search == Search())
        if batch.candidate is None and unsearched and own.is_closed_form(known_gaps.value):
            return map_rows(self._solve, batch, count, lanes)

        built_in = is_built_in(self.criterion.model)

        def objective_of(candidate: Model | None) -> Objective:
            model = self.criterion.model if candidate is None else candidate
            general = dataclasses.replace(self.criterion, model=model, exact=False)
            return model.objective if plain else general

        def prepare(series: Series) -> tuple[Sample, Any, Array]:
            objective = objective_of(series.candidate)
            sample = standardize(objective.model, series)
            data, starts = objective.prepare(sample)
            return sample._replace(original=None), (series.candidate, data), starts

        def finish(row: tuple[Sample, Any, Optimum]) -> Estimate:
            sample, (candidate, data), optimum = row
            objective = objective_of(candidate)
            model, params = objective.model, objective.finish(optimum.point, optimum.aux, data)
            if plain and objective.reports_loglik:
                loglik = -optimum.value * model.requirements.nobs(sample.y)
                loglik -= objective.log_prior(params)
            else:
                loglik = model.objective.loglik(params, sample.y, sample.exog, sample.weights)
            loglik = jnp.where(jnp.isfinite(optimum.value), loglik, jnp.nan)
            converged = optimum.converged
            # The ranges of the built-in models allow for held values, or know their boundaries.
            if isinstance(objective, Criterion) and sample.held is not None and not built_in:
                converged &= ~objective.is_blocked(optimum.point, data)
            found = conclude(model, sample, Solution(params, loglik), converged)
            free = None if sample.held is None else free_at(optimum.point, data.prepared)
            return found._replace(steps=optimum.steps, free=free)

        samples, data, starts = map_rows(prepare, batch, count, lanes)
        optima = minimize(
            lambda point, row: objective_of(row[0]).evaluate(point, row[1]),
            lambda point, attempt, row: objective_of(row[0]).settled(point, attempt, row[1]),
            self.search,
            (data, starts),
            count,
            lanes,
            lenience=lambda attempt, steps, row: objective_of(row[0]).lenience(
                attempt, steps, row[1]
            ),
            lanes_last=plain and own.lanes_last,
        )
        return map_rows(finish, (samples, data, optima), count, lanes)

    def _solve(self, series: Series) -> Estimate:
        model = self.criterion.model
        sample = standardize(model, series)
        return conclude(model, sample, model.objective.solve(sample), jnp.array(True))


def conclude(model: Model, sample: Sample, solution: Solution, converged: Array) -> Estimate:
    """Give a solution, in standard units, a status, and return it in the user's units."""
    parameterization, params = model.parameterization, solution.params
    user, loglik = sample.to_user(model, params), solution.loglik - sample.log_scale(model)
    fallback, values = solution.status == int(Status.FALLBACK), flatten(user)[0]
    # A fallback may have a variance that is unknown, and so infinite.
    usable = jnp.isfinite(loglik) & (jnp.isfinite(values) | (fallback & (values > 0))).all()
    at_bounds = flatten(parameterization.on_boundary(params))[0].astype(bool)
    n_params = parameterization.count(params) if solution.n_params is None else solution.n_params
    if sample.held is not None:
        free = jnp.isnan(flatten(sample.held)[0])
        at_bounds &= free
        n_params -= _dimensions_held(model, params, free)
    status = status_of(usable, parameterization.fits_exactly(params), converged, at_bounds.any())
    status = jnp.where(usable & fallback, jnp.int8(Status.FALLBACK), status)
    user, loglik = jax.tree.map(lambda leaf: jnp.where(usable, leaf, jnp.nan), (user, loglik))
    nobs = model.requirements.nobs(sample.y).astype(jnp.int32)
    return Estimate(user, loglik, nobs, jnp.asarray(n_params, jnp.int32), status, jnp.int32(0))


def status_of(usable: Array, exact: Array, converged: Array, at_bounds: Array | bool) -> Array:
    """The code of the gravest thing that is true of a search."""
    status = jnp.where(at_bounds, int(Status.BOUNDARY), int(Status.CONVERGED))
    status = jnp.where(converged, status, int(Status.NOT_CONVERGED))
    status = jnp.where(exact, int(Status.NO_VARIANCE), status)
    return jnp.where(usable, status, int(Status.FAILED)).astype(jnp.int8)


def _dimensions_held(model: Model, params: Any, free: Array) -> Array:
    """How many degrees of freedom the held entries take; tied entries share one."""
    point, unravel = flatten(model.parameterization.unconstrain(params))
    if len(point) == len(free):
        return (~free).sum()
    inside = jnp.full_like(point, 0.1)
    jacobian = jax.jacfwd(lambda x: flatten(model.parameterization.constrain(unravel(x)))[0])(
        inside
    )
    sizes = dense.singular_vectors(jnp.where(free[:, None], 0, jacobian))[1]
    return (sizes > jnp.abs(jacobian).max() * len(free) * jnp.finfo(point.dtype).eps).sum()
