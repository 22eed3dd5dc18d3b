"""Sends a panel to the search that its model, options and tracing call for."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tsjax.data.arrays import is_traced
from tsjax.data.panel import Panel
from tsjax.fitting import options
from tsjax.fitting.assembly import assemble, has_no_covariance
from tsjax.fitting.criterion import Criterion
from tsjax.fitting.estimator import Estimate, Estimator, Given
from tsjax.fitting.implicit import estimate_traced
from tsjax.fitting.mapping import run_padded
from tsjax.fitting.pool import Search
from tsjax.fitting.procedure import Procedure
from tsjax.fitting.progress import BarSetting
from tsjax.fitting.result import Fit
from tsjax.fitting.series import Series
from tsjax.fitting.sharing.inference import pooled_covariance
from tsjax.fitting.sharing.on_host import solve_on_host
from tsjax.fitting.sharing.profile import Sharing, read_sharing
from tsjax.fitting.sharing.traced import solve_traced
from tsjax.fitting.survey import survey
from tsjax.models.base import Model
from tsjax.models.foreign import as_model
from tsjax.models.pure import named_leaves, param_template, trusting_params, visible_gaps
from tsjax.numerics.gaps import known_gaps


def fit_panel(
    given: Any,
    panel: Panel,
    *,
    optimizer: Any = None,
    max_steps: int | None = None,
    tolerance: float | None = None,
    progress: bool = True,
    **special: Any,
) -> Fit:
    """`fit` for data that have been read, with no error or warning for series that fail."""
    model, search = as_model(given), options.read_search(optimizer, max_steps, tolerance)
    if panel.exog is not None:
        model._check_takes_exog()
    if isinstance(model, Procedure):
        fit = _by_procedure(model, panel, search, progress, special)
    else:
        fit = _by_search(given, panel, search, progress, **special)
    return dataclasses.replace(fit, _bar=BarSetting(progress))


def _by_search(
    given: Any,
    panel: Panel,
    search: Search,
    progress: bool,
    *,
    fixed: Any = None,
    start: Any = None,
    weights: Any = None,
    penalty: Any = None,
    loss: Any = None,
    shared: Any = None,
    batch_size: Any = None,
) -> Fit:
    model, sharing, held = as_model(given), None, None
    if loss is not None and weights is not None:
        raise ValueError("weights apply to the likelihood. With a loss, weight its own terms.")
    if shared is not None:
        sharing = read_sharing(shared, batch_size, _shapes(model, panel), fixed, panel.single)
    elif batch_size is not None:
        raise ValueError("batch_size applies to the search for shared parameters: name them.")
    if sharing or fixed not in (None, {}):
        held = options.read_fixed({} if fixed is None else fixed, _shapes(model, panel), panel)
    start = None if start is None else options.read_start(start, _shapes(model, panel), panel)
    weights = None if weights is None else options.read_weights(weights, panel)
    stack = Series(panel.values, panel.exog, weights, Given(held, start))

    criterion = _visible_criterion(model, panel, penalty, loss)
    traced = is_traced(stack, criterion)
    if not traced:
        # Fresh wrappers give a fresh program, as a function's globals may have changed since.
        criterion = Criterion(model, _fresh(penalty), _fresh(loss))
    estimator, cov = Estimator(criterion, search), None
    if sharing:
        stack, estimate, cov = _pooled(estimator, stack, sharing, traced, progress)
    elif traced:
        estimate = _under_trace(estimate_traced, estimator, stack)
    else:
        estimate = estimate_on_host(estimator, stack, progress)
    return assemble(given, panel, stack, estimate, criterion, cov)


def _pooled(
    estimator: Estimator, stack: Series, sharing: Sharing, traced: bool, progress: bool
) -> tuple[Series, Estimate, Any]:
    """The stack with the shared values held, the estimates, and their covariance."""
    if traced and sharing.batch_size:
        raise ValueError("batch_size does not apply under jit, vmap or grad: leave it out.")
    if traced:
        solved = _under_trace(solve_traced, estimator, stack, sharing.names)
    elif (solved := solve_on_host(estimator, stack, sharing, progress)) is None:
        return stack, estimate_on_host(estimator, stack, progress), None
    estimate, coordinates, point = solved
    leaves, structure = named_leaves(stack.extra.held), jax.tree.structure(stack.extra.held)
    leaves |= {name: named_leaves(estimate.params)[name] for name in sharing.names}
    stack = stack._replace(extra=Given(structure.unflatten(leaves.values())))
    if has_no_covariance(estimator.criterion):
        return stack, estimate, None
    inputs = (point, stack, estimate)
    inputs = jax.lax.stop_gradient(inputs) if traced else inputs
    return stack, estimate, pooled_covariance(coordinates, *inputs)


def estimate_on_host(estimator: Estimator, stack: Series, progress: bool) -> Estimate:
    """Fit a stack of concrete series in float64; those with faults get only a status."""
    model = estimator.criterion.model
    found = survey(model, stack)
    estimate = run_padded(model, estimator, stack, found, found.status == 0, progress=progress)
    return estimate._replace(status=np.where(found.status, found.status, estimate.status))


def _by_procedure(
    model: Procedure, panel: Panel, search: Search, progress: bool, special: dict[str, Any]
) -> Fit:
    for name, value in special.items():
        if value is not None:
            raise ValueError(f"{name} applies to one given model, not to {model}.")
    stack = Series(panel.values, panel.exog, extra=Given())
    if is_traced(stack):
        raise ValueError(
            f"{model} decides from the data's values, so it cannot be fitted under jit, vmap or "
            "grad. Fit it first, then use the model that it chose."
        )
    return assemble(model, panel, stack, model._estimate(stack, search, progress), Criterion(model))


def _under_trace(solve: Callable[..., Any], estimator: Estimator, stack: Series, *more: Any) -> Any:
    model = estimator.criterion.model
    if stack.y.dtype == object:
        raise ValueError("These series differ too much in length to fit under jit, vmap or grad.")
    n_exog = 0 if stack.exog is None else stack.exog.shape[2]
    needed = model._min_observations(stack.y.shape[2] if model._ndim > 1 else 1, n_exog)
    if stack.y.shape[1] < needed:
        raise ValueError(f"y is too short: {model} needs at least {needed} observations.")
    gaps = visible_gaps(stack.y, stack.exog, 1) if model._branches_on_gaps else None
    dtype = _precision(stack.y)
    with known_gaps(gaps), trusting_params():
        return solve(estimator, jax.tree.map(lambda x: jnp.asarray(x, dtype), stack), *more)


def _precision(y: Any) -> Any:
    return y.dtype if is_traced(y) else jnp.result_type(float)


def _shapes(model: Model, panel: Panel) -> Any:
    n_exog = 0 if panel.exog is None else _row_shape(panel.exog)[1]
    return param_template(model, _row_shape(panel.values)[1:], n_exog)


def _row_shape(stack: Any) -> tuple[int, ...]:
    return max(row.shape for row in stack) if stack.dtype == object else stack.shape[1:]


def _visible_criterion(model: Model, panel: Panel, penalty: Any, loss: Any) -> Criterion:
    """The criterion as a pytree, in which the tracers that its functions close over can be seen."""
    if penalty is None and loss is None:
        return Criterion(model)
    dtype = _precision(panel.values)
    params = jax.tree.map(lambda s: jax.ShapeDtypeStruct(s.shape, dtype), _shapes(model, panel))
    if penalty is not None:
        penalty = options.with_visible_arrays(penalty, "penalty", params)
    if loss is not None:
        y, exog = (
            None if part is None else jax.ShapeDtypeStruct(_row_shape(part), dtype)
            for part in (panel.values, panel.exog)
        )
        loss = options.with_visible_arrays(loss, "loss", params, y, exog)
    return Criterion(model, penalty, loss)


def _fresh(function: Any) -> Any:
    return None if function is None else lambda *args, **kwargs: function(*args, **kwargs)
