"""`estimate`: sends a stack to the search that its model, options and tracing call for."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tsjax.batching.buckets import Workload
from tsjax.batching.mapping import run_stack
from tsjax.batching.progress import noting_compilation
from tsjax.batching.series import Series, row_shape
from tsjax.batching.tracing import trace_quickly, trusting_params, visible_gaps
from tsjax.data.arrays import is_traced
from tsjax.fitting.criterion import Criterion
from tsjax.fitting.estimator import Estimator
from tsjax.fitting.faults import find_faults, flag_explosive
from tsjax.fitting.implicit import estimate_traced
from tsjax.fitting.optimizer import Search
from tsjax.fitting.options import Options, Sharing, check_accepted, precision
from tsjax.fitting.penalties import by_computation
from tsjax.fitting.running import workload
from tsjax.fitting.sharing.inference import pooled_covariances
from tsjax.fitting.sharing.on_host import solve_on_host
from tsjax.fitting.sharing.traced import solve_traced
from tsjax.fitting.small_jobs import in_shared_program
from tsjax.models.base import Model
from tsjax.models.methods import named_leaves, param_template, refresh
from tsjax.models.procedure import Estimate
from tsjax.numerics.gaps import known_gaps


def estimate(model: Model, stack: Series, options: Options) -> Estimate:
    """Fit `model` to each series of a stack. One with a fault gets only a status.

    Concrete data are fitted in float64 and come back in NumPy. Traced data keep their precision,
    and the results are differentiable.
    """
    check_accepted(
        model,
        exog=stack.exog,
        weights=stack.weights,
        fixed=None if options.sharing else stack.held,
        start=stack.start,
        penalty=options.penalty,
        loss=options.loss,
        shared=options.sharing,
        optimizer=None if options.search == Search() else options.search,
    )
    refresh(model)
    with noting_compilation(options.progress):
        if model.procedure is not None:
            return model.procedure.estimate(stack, options)
        return _by_objective(model, stack, options)


def _by_objective(model: Model, stack: Series, options: Options) -> Estimate:
    traced = is_traced(stack, options)
    estimator = estimator_for(model, options, traced=traced)
    if options.sharing:
        found = _pooled(estimator, stack, options, options.sharing)
    elif traced:
        found = _under_trace(estimate_traced, estimator, stack)
    else:
        found = _on_host(estimator, stack, options)
    status = flag_explosive(model, stack._replace(params=found.params), found.status)
    return found._replace(status=status)


def estimator_for(model: Model, options: Options, *, traced: bool = False) -> Estimator:
    """The program that fits `model` with these options."""
    functions = (options.penalty, options.loss)
    return Estimator(
        Criterion(model, *(x if traced else _fresh(x) for x in functions)), options.search
    )


def _fresh(function: Any) -> Any:
    """A wrapper that gets a program of its own, as the function's globals may have changed."""
    if function is None:
        return None
    return lambda *args, **kwargs: function(*args, **kwargs)


def has_no_covariance(options: Options | Criterion) -> bool:
    """A loss is no likelihood, and a penalty with tracers in it cannot be kept for later."""
    return options.loss is not None or is_traced(options.penalty)


def _workload(model: Model, stack: Series, options: Options) -> Workload:
    work = workload(model, stack, search=options.loss is None and not options.sharing)
    return work._replace(pads=work.pads and options.pads)


def _on_host(estimator: Estimator, stack: Series, options: Options) -> Estimate:
    criterion = estimator.criterion
    faults = find_faults(criterion.model, stack)
    if criterion.penalty is not None:
        with jax.enable_x64(True):
            template = param_template(criterion.model, row_shape(stack.y)[1:], stack.n_exog)
            criterion = replace(criterion, penalty=by_computation(criterion.penalty, template))

    def fit(model: Model, stack: Series) -> Estimate:
        program = Estimator(replace(criterion, model=model), estimator.search)
        work = _workload(model, stack, options)
        return run_stack(program, work, stack, faults == 0, progress=options.progress)

    found = in_shared_program(criterion.model, stack, options, fit)
    return found._replace(status=np.where(faults, faults, found.status))


def _pooled(estimator: Estimator, stack: Series, options: Options, sharing: Sharing) -> Estimate:
    traced = is_traced(stack, options)
    if traced and sharing.batch_size:
        raise ValueError("batch_size does not apply under jit, vmap or grad: leave it out.")
    if traced:
        solved = _under_trace(solve_traced, estimator, stack, sharing.names)
    else:
        work = _workload(estimator.criterion.model, stack, options)
        solved = solve_on_host(estimator, work, stack, sharing, options.progress)
    if solved is None:
        return _on_host(estimator, stack, options)
    found, coordinates, point = solved
    leaves = named_leaves(stack.held)
    leaves |= {name: named_leaves(found.params)[name] for name in sharing.names}
    found = found._replace(held=jax.tree.structure(stack.held).unflatten(leaves.values()))
    if has_no_covariance(estimator.criterion):
        return found
    inputs = (point, stack.data._replace(params=found.params, held=found.held), found.status)
    inputs = jax.lax.stop_gradient(inputs) if traced else inputs
    return found._replace(covariances=pooled_covariances(coordinates, *inputs))


def _under_trace(solve: Callable[..., Any], estimator: Estimator, stack: Series, *more: Any) -> Any:
    model = estimator.criterion.model
    if stack.y.dtype == object:
        raise ValueError("These series differ too much in length to fit under jit, vmap or grad.")
    needed = model.requirements.needed(stack.y.shape[2:], stack.n_exog)
    if stack.y.shape[1] < needed:
        raise ValueError(f"y is too short: {model} needs at least {needed} observations.")
    gaps = visible_gaps(stack.y, stack.exog, 1) if model.requirements.branches_on_gaps else None
    dtype = precision(stack.y)
    stack = jax.tree.map(lambda x: jnp.asarray(x, dtype), stack)
    with known_gaps(gaps), trusting_params():
        return trace_quickly(lambda: solve(estimator, stack, *more))
