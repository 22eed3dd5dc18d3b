"""A fit as the optimiser sees it: a flat vector, starting points and a scalar to minimise."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.batching.status import Status
from tsjax.models.methods import exog_keyword
from tsjax.models.sample import Sample
from tsjax.models.units import typical_size
from tsjax.numerics.shortcuts import with_fast_gradient
from tsjax.numerics.trees import flatten

# With more starts than this, one mapped transform compiles sooner than one for each.
_STARTS_UNROLLED = 8


class Prepared(NamedTuple):
    """One series in standard units. A point x stands for the free parameters `scale * x`."""

    y: Array
    exog: Array | None
    nobs: Array
    start: Any
    scale: Array | None = None


class Solution(NamedTuple):
    """An estimate, with its log-likelihood and what its method has to add to the status."""

    params: Any
    loglik: Array
    status: Array | int = int(Status.CONVERGED)
    n_params: Array | int | None = None  # where the data decide it


class Handicap(NamedTuple):
    """A by-product of `evaluate`: what is added to its value where starts are compared."""

    value: Array


class Objective:
    """Maximum likelihood for one series in standard units. Override what applies.

    A search is `prepare`, then `evaluate` at each step, then `finish`. A family may override those
    three to minimise the same function faster, with the variance concentrated out, say. They serve
    plain fits; with weights, held values, a start or a penalty, the search is built on `loglik`.

    Attributes:
        model: The model that this belongs to.
        sandwich: Whether `Fit.stderr` takes the sandwich form.
        maximizes_likelihood: Whether the estimate is an optimum, from whose curvature standard
            errors and derivatives follow. If not, `solve` is differentiated as it is written.
        reports_loglik: Whether `evaluate` at the best point gives the estimate's log-likelihood.
            If not, as where `finish` moves that point, it is worked out again.
        has_kernel: Whether `loglik` and `exact_loglik` both do without the model's `loglik`, which
            can then be made of them.
        takes_changes: Whether it has `changed`, and a fit follows any shift of the series.
        gaps_are_cheap: Whether the program for series with gaps may serve complete ones too, where
            it is not known which they are.
        cpu_lanes: The most series that a CPU works on at once, a power of two. Fewer than usual
            suit steps that are large, and searches of very different lengths.
        lanes_last: Whether `evaluate` gives its series straight to a lane kernel, so that a search
            had best hold them with the series axis last.
        slow_to_compile: How many times as long as is usual its programs take to compile, beside
            running. One series that is so many times as long is still not worth optimising for.
    """

    sandwich: bool = False
    maximizes_likelihood: bool = True
    reports_loglik: bool = True
    has_kernel: bool = False
    takes_changes: bool = False
    gaps_are_cheap: bool = False
    cpu_lanes: int | None = None
    lanes_last: bool = False
    slow_to_compile: int = 1

    def __init__(self, model: Any) -> None:
        self.model = model

    def starts(self, y: Array, exog: Array | None, /) -> Sequence[Any]:
        """Parameters to search from, the best guess first; the best result is kept."""
        return [self.model.init(y, **exog_keyword(exog))]

    def step_sizes(self, params: Any, y: Array, exog: Array | None, /) -> Array | None:
        """For each flattened free parameter, 1 / sqrt(curvature per observation); None if ~1."""
        parameterization = self.model.parameterization
        if parameterization.units(y, exog) is not None:
            return None
        # Nothing is known of the parameters' units, so measure them.
        point, unravel = flatten(parameterization.unconstrain(params))
        hessian = jax.hessian(
            lambda x: self.exact_loglik(parameterization.constrain(unravel(x)), y, exog, None)
        )
        sizes = jnp.sqrt(self.model.requirements.nobs(y) / jnp.abs(jnp.diagonal(hessian(point))))
        ceiling = jnp.maximum(jnp.maximum(jnp.abs(point), typical_size(y).max()), 1)
        return jax.lax.stop_gradient(jnp.where(sizes > 0, jnp.minimum(sizes, ceiling), 1))

    def footprint(self, _gaps: bool | None, /) -> int:
        """Roughly how many floats a gradient keeps for each time point; it limits the lanes."""
        return 16

    def search_footprint(self, gaps: bool | None, /) -> int:
        """`footprint` in a search of the likelihood, where a kernel may keep far less."""
        return self.footprint(gaps)

    def loglik(self, params: Any, y: Array, exog: Array | None, weights: Array | None, /) -> Array:
        """`exact_loglik` for the search, which needs only a gradient: a kernel may supply it."""
        return self.exact_loglik(params, y, exog, weights)

    def exact_loglik(
        self, params: Any, y: Array, exog: Array | None, weights: Array | None, /
    ) -> Array:
        """The log-likelihood with each term times its weight, with derivatives of every order."""
        return weighted_loglik(self.model, params, y, exog, weights)

    def loglik_terms(self, params: Any, y: Array, exog: Array | None, /) -> Array:
        """Each time point's share of `exact_loglik`, (T,)."""
        return self.model.loglik_terms(params, y, **exog_keyword(exog))

    def corners(self, _params: Any, _y: Array, _exog: Array | None, /) -> Array | None:
        """Values (T,), such as residuals, at whose zeros the likelihood has a corner; or None."""
        return None

    def log_prior(self, _params: Any, /) -> Array | float:
        """What is maximised beside the log-likelihood."""
        return 0.0

    def is_closed_form(self, _gaps: bool | None, /) -> bool:
        """Whether `solve` gives the estimate, for series with gaps, without, or (None) either."""
        return False

    def solve(self, sample: Sample, /) -> Solution:
        """The estimate in no steps."""
        params = self.model.init(sample.y, **exog_keyword(sample.exog))
        return Solution(params, self.exact_loglik(params, sample.y, sample.exog, None))

    def prepare(self, sample: Sample, /) -> tuple[Any, Array]:
        """What `evaluate` needs of the data, and the starting points (S, P)."""
        return prepare_from(self, self.starts(sample.y, sample.exog), sample.y, sample.exog)

    def evaluate(self, point: Array, data: Any, /) -> tuple[Array, Any]:
        """Minus the log-likelihood and prior per observation, and any by-product for `finish`.

        NaN or infinity rejects the point.
        """
        params = self.params_at(point, data)
        total = self.loglik(params, data.y, data.exog, None) + self.log_prior(params)
        return -total / data.nobs, self.handicap(params, data.nobs)

    def handicap(self, _params: Any, _nobs: Array, /) -> Handicap | tuple[()]:
        """How much better, per observation, an optimum that may be spurious must be to win."""
        return ()

    def changed(self, _data: Any, _change: Array, /) -> Any:
        """The prepared data once `_change` (T,) is added to the series, with a gradient in that."""
        raise NotImplementedError

    def finish(self, point: Array, _aux: Any, data: Any, /) -> Any:
        """The estimate, from the best point and its by-product."""
        return self.params_at(point, data)

    def settled(self, _point: Array, _attempt: Array, _data: Any, /) -> Array:
        """Whether the best point after start number `_attempt` makes further starts needless."""
        return jnp.array(False)

    def lenience(self, _attempt: Array, _steps: Array, _data: Any, /) -> Array | None:
        """How far a later start may trail the best value after so many steps; None if any."""
        return None

    def suffices(self, _params: Any, _attempt: Array, _nobs: Array, /) -> Array:
        """`settled` for a search with options, from the best parameters so far."""
        return jnp.array(False)

    def params_at(self, point: Array, data: Any, /) -> Any:
        """The parameters at `point` (P,)."""
        return self.model.parameterization.constrain(free_at(point, data))


def prepare_from(
    objective: Objective, starts: Sequence[Any], y: Array, exog: Array | None
) -> tuple[Prepared, Array]:
    """The default `Objective.prepare`, for the given starting parameters."""

    def unconstrain(params: Any) -> Any:
        free = objective.model.parameterization.unconstrain(params)
        return jax.tree.map(lambda x: x if isinstance(x, Array) else jnp.asarray(x, y.dtype), free)

    if len(starts) > _STARTS_UNROLLED:
        stacked = jax.vmap(unconstrain)(jax.tree.map(lambda *leaves: jnp.stack(leaves), *starts))
        free = [jax.tree.map(lambda leaf: leaf[0], stacked)]
        points = jax.vmap(lambda start: flatten(start)[0])(stacked)
    else:
        free = [unconstrain(params) for params in starts]
        points = jnp.stack([flatten(start)[0] for start in free])
    nobs = jnp.maximum(objective.model.requirements.nobs(y), 1).astype(y.dtype)
    scale = objective.step_sizes(starts[0], y, exog)
    return Prepared(y, exog, nobs, free[0], scale), points if scale is None else points / scale[
        None
    ]


def free_at(point: Array, data: Prepared) -> Any:
    """The free parameters that `point` (P,) stands for."""
    return flatten(data.start)[1](point if data.scale is None else point * data.scale)


def weighted_loglik(
    model: Any, params: Any, y: Array, exog: Array | None, weights: Array | None
) -> Array:
    """The model's log-likelihood, with each time point's term times its weight."""
    if weights is None:
        return model.loglik(params, y, **exog_keyword(exog))
    return weighted_sum(model.loglik_terms(params, y, **exog_keyword(exog)), weights)


def weighted_sum(terms: Array, weights: Array | None) -> Array:
    """The sum of `terms` (T,), each times its weight if there are any; a missing weight is 0."""
    return (terms if weights is None else jnp.where(jnp.isnan(weights), 0, weights) * terms).sum()


def loglik_by_kernel(model: Any, params: Any, y: Array, exog: Array | None) -> Array:
    """A public `loglik`: with its gradient by `Objective.loglik`, if that `has_kernel`."""
    if not model.objective.has_kernel:  # as in a subclass with terms of its own
        return model.loglik_terms(params, y, **exog_keyword(exog)).sum()
    return with_fast_gradient(
        lambda model, *data: model.objective.exact_loglik(*data, None),
        lambda model, *data: model.objective.loglik(*data, None),
        *(model, params, y, exog),
    )
