"""`fit`: one call for one series or a million."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tsjax.data.arrays import is_traced
from tsjax.data.panel import Panel, as_panel
from tsjax.data.traced import as_traced_panel
from tsjax.fitting import options
from tsjax.fitting.criterion import Criterion
from tsjax.fitting.estimator import Estimate, Estimator, Given
from tsjax.fitting.implicit import estimate_traced
from tsjax.fitting.mapping import run_padded
from tsjax.fitting.pool import Search
from tsjax.fitting.procedure import Procedure
from tsjax.fitting.reporting import report_failures
from tsjax.fitting.result import Fit, assemble
from tsjax.fitting.series import Series
from tsjax.fitting.survey import survey
from tsjax.models.base import Model
from tsjax.models.foreign import as_model
from tsjax.models.pure import param_template, trusting_params, visible_gaps
from tsjax.numerics.gaps import known_gaps


def fit(
    model: Any,
    y: Any,
    *,
    exog: Any = None,
    optimizer: Any = None,
    fixed: Mapping[str, Any] | None = None,
    start: Any = None,
    weights: Any = None,
    penalty: Callable[[Any], Any] | None = None,
    loss: Callable[..., Any] | None = None,
    max_steps: int | None = None,
    tolerance: float | None = None,
    progress: bool = True,
) -> Fit:
    """Fit `model` to one series, or to each series of a panel, by maximum likelihood.

    Concrete data are fitted in float64 on every core, and the results are NumPy arrays. Under
    `jit`, `vmap` or `grad` the fit follows the caller's precision, and is differentiable in the
    data, regressors, weights, fixed values and whatever `penalty` or `loss` closes over.

    One series that cannot be fitted raises ValueError. In a panel it gets a status instead, and one
    warning counts such series.

    Args:
        model: A model, such as `ARIMA((1, 1, 1))`.
        y: One series (T,), a panel (N, T) or a list of series of any lengths; for a multivariate
            model (T, k) or (N, T, k). NaN is missing, and leading NaNs are a later start.
        exog: Regressors: (T,) or (T, m) for every series, (N, T, m), or a list of arrays.
        optimizer: Any optax transformation. The default is `bfgs()`.
        fixed: Parameters to hold, by name: `{"ar": [None, 0.0]}` holds the second coefficient only.
        start: Parameters to search from, in place of the model's own starts.
        weights: A weight for each time point's term of the likelihood, (T,) or (N, T).
        penalty: `penalty(params)`, a scalar added to what is minimised; minus a log prior, say.
        loss: `loss(params, y)`, a scalar to minimise in place of minus the log-likelihood. It is
            also passed `exog=` if there are regressors.
        max_steps: The most evaluations from one start.
        tolerance: The gradient per observation, in standard units, that counts as zero.
        progress: Whether long work shows a progress bar.
    """
    given, model = model, as_model(model)
    search = options.read_search(optimizer, max_steps, tolerance)
    if exog is not None:
        model._check_takes_exog()
    if loss is not None and weights is not None:
        raise ValueError(
            "weights apply to the likelihood. With a loss, weight its terms within it."
        )
    panel = (as_traced_panel if is_traced(y, exog) else as_panel)(y, exog, ndim=model._ndim)
    if isinstance(model, Procedure):
        special = {"fixed": fixed, "start": start, "weights": weights, "penalty": penalty}
        return _by_procedure(model, panel, search, progress, {**special, "loss": loss})
    stack = Series(
        panel.values,
        panel.exog,
        None if weights is None else options.read_weights(weights, panel),
        Given(
            None
            if fixed in (None, {})
            else options.read_fixed(fixed, _shapes(model, panel), panel),
            None if start is None else options.read_start(start, _shapes(model, panel), panel),
        ),
    )
    visible = _visible_criterion(model, panel, penalty, loss)
    if is_traced(stack, visible):
        estimate = _fit_traced(Estimator(visible, search), stack)
        return assemble(given, panel, stack, estimate, visible)

    # Fresh wrappers give a fresh program, as a function's globals may have changed since last time.
    criterion = Criterion(model, _fresh(penalty), _fresh(loss))
    estimate = estimate_on_host(Estimator(criterion, search), stack, progress)
    return report_failures(assemble(given, panel, stack, estimate, criterion))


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
    estimate = model._estimate(stack, search, progress)
    return report_failures(assemble(model, panel, stack, estimate, Criterion(model)), stacklevel=4)


def _fit_traced(estimator: Estimator, stack: Series) -> Estimate:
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
        return estimate_traced(estimator, jax.tree.map(lambda x: jnp.asarray(x, dtype), stack))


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
