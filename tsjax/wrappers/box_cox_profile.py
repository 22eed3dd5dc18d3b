"""The Box-Cox fit of a model that is not one search by gradient: transform, then fit that model."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.batching.series import Series, map_stack, namespace
from tsjax.batching.status import Status, is_usable
from tsjax.fitting.estimation import estimate
from tsjax.fitting.faults import find_faults, flag_explosive
from tsjax.fitting.options import Options
from tsjax.fitting.running import likelihood, map_model
from tsjax.models.methods import exog_keyword
from tsjax.models.parameterization import holds_any
from tsjax.models.procedure import Estimate, Procedure
from tsjax.wrappers.box_cox_estimation import LAMBDA_RANGE, BoxCoxParams

# The first lambdas that are tried, and the spacing of the three more around their best.
_COARSE, _FINE = np.array([-1.0, 0.0, 1.0, 2.0]), 0.25


class BoxCoxProcedure(Procedure):
    """An unknown lambda maximises the profile likelihood, by two parabolas through seven fits."""

    def for_calendar(self, labels: Any, /) -> Any:
        model, inner = self.model, self.model._inner.procedure
        return model if inner is None else model._around(inner.for_calendar(labels))

    def estimate(self, stack: Series, options: Options, /) -> Estimate:
        model, faults = self.model, find_faults(self.model, stack)
        xp = namespace(stack, options)
        if model.lam is not None:
            lam = xp.full(len(faults), model.lam)
        else:
            lam = xp.full(len(faults), np.nan) if stack.held is None else stack.held.lam
            lam = xp.where(xp.isnan(lam), self._best_lambda(stack, options, faults), lam)
        found = self._at(lam, stack, options, faults)
        stack = stack.data._replace(params=found.params)
        loglik, _ = map_model(likelihood, model, stack, is_usable(found.status))
        status = xp.where(
            is_usable(found.status) & xp.isnan(loglik), np.int8(Status.FAILED), found.status
        )
        return found._replace(loglik=loglik, status=flag_explosive(model, stack, status))

    def _at(self, lam: Any, stack: Series, options: Options, faults: Any) -> Estimate:
        """The estimates at each series' own lambda, with the inner model's likelihood."""
        model, xp = self.model, namespace(stack, options, lam)
        inner = {name: getattr(stack, name) for name in ("held", "start")}
        inner = {name: None if tree is None else tree.inner for name, tree in inner.items()}
        held = inner["held"]
        if options.sharing:
            if "lam" in options.sharing.names:
                raise ValueError(f"lam cannot be shared in {model}: give one, as its argument.")
            names = tuple(name.removeprefix("inner.") for name in options.sharing.names)
            options = dataclasses.replace(options, sharing=options.sharing._replace(names=names))
        elif not holds_any(held):
            inner["held"] = None
        own_lam = None if model.lam is not None else 1.0
        options = dataclasses.replace(
            options,
            penalty=options.penalty
            and jax.tree_util.Partial(inner_penalty, options.penalty, own_lam),
        )
        z = map_stack(transform, stack.y, xp.where(faults == 0, lam, np.nan))
        found = estimate(model._inner, stack._replace(y=z, **inner), options)
        estimated = model.lam is None and (stack.held is None or xp.isnan(stack.held.lam))
        return found._replace(
            params=BoxCoxParams(found.params, None if model.lam is not None else lam),
            n_params=found.n_params + estimated,
            status=xp.where(faults, faults, found.status),
            held=found.held and stack.held and BoxCoxParams(found.held, stack.held.lam),
        )

    def _best_lambda(self, stack: Series, options: Options, faults: Any) -> Any:
        xp, (low, high) = namespace(stack, options), LAMBDA_RANGE
        grid = xp.broadcast_to(_COARSE, (len(faults), len(_COARSE)))
        centre = _peak(grid, self._profile(grid, stack, options, faults))
        grid = xp.clip(centre, low + _FINE, high - _FINE)[:, None] + _FINE * np.arange(-1, 2)[None]
        return _peak(grid, self._profile(grid, stack, options, faults))

    def _profile(self, grid: Any, stack: Series, options: Options, faults: Any) -> Any:
        """The log-likelihood (N, G) at each lambda, over the time points that all of them count."""
        xp, (count, size) = namespace(stack, options, grid), grid.shape
        rows = np.repeat(np.arange(count), size)
        many, faults = jax.tree.map(lambda leaf: leaf[rows], (stack, faults))
        found = self._at(grid.ravel(), many, options, faults)
        many, usable = many.data._replace(params=found.params), is_usable(found.status)
        keywords = {"penalty": options.penalty and (lambda params: options.penalty(params))}
        terms, penalty = map_model(
            _terms, self.model, many, usable, keywords=keywords, along_time=True
        )
        terms, usable = terms.reshape(count, size, -1), usable.reshape(count, size)
        common = ((terms != 0) | ~usable[:, :, None]).all(1, keepdims=True)
        total = xp.where(common & ~xp.isnan(terms), terms, 0).sum(2) - penalty.reshape(count, size)
        return xp.where(usable & ~xp.isnan(total), total, -np.inf)


def transform(y: Any, lam: Any) -> Any:
    """The transform of a dense stack at each series' lambda (N,); NaN where that is NaN."""
    xp = namespace(y, lam)
    lam = xp.reshape(lam, (-1, *[1] * (y.ndim - 1)))
    valid = (y > 0) & ~xp.isnan(lam)
    log, lam = xp.log(xp.where(valid, y, 1)), xp.nan_to_num(lam)
    near_zero = xp.abs(lam) < 1e-8
    with np.errstate(over="ignore"):
        z = xp.where(
            near_zero, log + lam * log**2 / 2, xp.expm1(lam * log) / xp.where(near_zero, 1, lam)
        )
    return xp.where(valid, z, np.nan)


def inner_penalty(penalty: Any, lam: float | None, params: Any) -> Array:
    """The penalty as the inner fit sees it. What lambda adds is counted in the profile."""
    dtype = jax.tree.leaves(params)[0].dtype
    return penalty(BoxCoxParams(params, None if lam is None else jnp.asarray(lam, dtype)))


def _terms(model: Any, series: Series, *, penalty: Any) -> tuple[Array, Array]:
    terms = model.loglik_terms(series.params, series.y, **exog_keyword(series.exog))
    terms = terms if series.weights is None else terms * jnp.nan_to_num(series.weights)
    estimates = model.parameterization.estimates(series.params)
    terms = jnp.where(jnp.isnan(terms).any(), -jnp.inf, terms)  # as NaN is taken for padding
    return terms, jnp.zeros((), terms.dtype) if penalty is None else penalty(estimates)


def _peak(grid: Any, values: Any) -> Any:
    """For each row, the top of the parabola through its best point and the two beside it."""
    xp, rows = namespace(grid, values), np.arange(len(grid))
    best = values.argmax(1)
    middle, step = xp.clip(best, 1, grid.shape[1] - 2), grid[:, 1] - grid[:, 0]
    three = xp.stack([values[rows, middle + offset] for offset in (-1, 0, 1)])
    finite = xp.isfinite(three).all(0)
    left, centre, right = xp.where(finite[None], three, 0)
    bend = 2 * centre - left - right
    top = grid[rows, middle] + step * (right - left) / (2 * xp.where(bend > 0, bend, 1))
    top = xp.clip(top, grid[rows, best] - step, grid[rows, best] + step)
    return xp.clip(xp.where(bend > 0, top, grid[rows, best]), *LAMBDA_RANGE)
