"""`fit`: one call for one series or a million."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from tsjax.batching.progress import BarSetting
from tsjax.batching.series import Series, namespace
from tsjax.batching.status import Status
from tsjax.data.arrays import is_traced
from tsjax.data.inputs import column_names, read_with_weights, refuse_if_hopeless
from tsjax.data.panel import Panel
from tsjax.fitting.estimation import estimate, has_no_covariance
from tsjax.fitting.options import Options, read_arguments
from tsjax.models.adapter import as_model
from tsjax.models.procedure import Estimate
from tsjax.results.fit import Fit
from tsjax.results.reporting import report_failures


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
    shared: Sequence[str] | str | None = None,
    batch_size: int | None = None,
    max_steps: int | None = None,
    tolerance: float | None = None,
    progress: bool = True,
    id_col: Any = "unique_id",
    time_col: Any = "ds",
    value_col: Any = "y",
    freq: str | int | None = None,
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
            model (T, k) or (N, T, k). NaN is missing, and leading NaNs are a later start. Or a
            pandas or polars Series, wide frame or long frame.
        exog: Regressors: (T,) or (T, m) for every series, (N, T, m), or a list of arrays. Or
            the names of columns of `y`, or a frame, which is matched by id and time.
        optimizer: Any optax transformation. The default is `bfgs()`.
        fixed: Parameters to hold, by name: `{"ar": [None, 0.0]}` holds the second coefficient only.
        start: Parameters to search from, in place of the model's own starts.
        weights: A weight for each time point's term of the likelihood: (T,), (N, T), or the
            name of a column.
        penalty: `penalty(params)`, a scalar added to what is minimised; minus a log prior, say.
        loss: `loss(params, y)`, a scalar to minimise in place of minus the log-likelihood. It is
            also passed `exog=` if there are regressors. Each length of series compiles its own
            program, unless `loss.pads = True` declares that NaNs in front of `y` change nothing.
        shared: The names of parameters that all series of the panel have in common. `optimizer`,
            `max_steps` and `tolerance` then apply to the search for these.
        batch_size: With `shared`, step by the gradient over this many series at a time, by default
            with `optax.adam`.
        max_steps: The most evaluations from one start.
        tolerance: The gradient per observation, in standard units, that counts as zero.
        progress: Whether long work, here and in the result's methods, shows a progress bar.
        id_col, time_col, value_col: The columns of a long frame; a system has a list of values.
        freq: The spacing of a frame's stamps, such as "D" or "15min", if it cannot be inferred.
    """
    names, ndim = column_names(id_col, time_col, value_col), as_model(model).requirements.ndim
    panel, weights = read_with_weights(y, exog, weights, ndim=ndim, names=names, freq=freq)
    fitted = fit_panel(
        model,
        refuse_if_hopeless(panel),
        optimizer=optimizer,
        fixed=fixed,
        start=start,
        weights=weights,
        penalty=penalty,
        loss=loss,
        shared=shared,
        batch_size=batch_size,
        max_steps=max_steps,
        tolerance=tolerance,
        progress=progress,
    )
    return fitted if is_traced(fitted) else report_failures(fitted)


def fit_panel(given: Any, panel: Panel, **arguments: Any) -> Fit:
    """`fit` for data that have been read, with no error or warning for series that fail."""
    if (procedure := as_model(given).procedure) is not None:
        given = procedure.for_calendar(panel.labels and panel.labels.calendar)
    model = as_model(given)
    stack, options = read_arguments(model, panel, **arguments)
    return assemble(given, panel, stack, options, estimate(model, stack, options))


def assemble(model: Any, panel: Panel, stack: Series, options: Options, found: Estimate) -> Fit:
    """The `Fit` of a panel, from its stack and its estimates."""
    covariances, status = found.covariances or (None, None), found.status
    if has_no_covariance(options):
        estimates = as_model(model).parameterization.estimates(found.params)
        size = sum(leaf[0].size for leaf in jax.tree.leaves(estimates))
        covariances = (np.broadcast_to(np.nan, (len(panel), size, size)), None)
    if panel.labels is not None and panel.labels.refusals is not None:
        refused = panel.labels.refusals != ""
        status = namespace(status).where(refused, np.int8(Status.BAD_DATES), status)
    # The fit keeps its own copy, so that later changes to the caller's array cannot reach it.
    data = (_own_copy(stack.y), _own_copy(stack.exog), stack.weights)
    held = stack.held if found.held is None else found.held
    leaves = (*found[:4], found.steps, *data, status, panel.lengths, held, *covariances)
    return Fit(
        model,
        *(jax.tree.map(lambda leaf: leaf[0], leaves) if panel.single else leaves),
        shared=options.sharing.names if options.sharing else (),
        _penalty=options.kept_penalty if covariances[0] is None else None,
        _labels=panel.labels,
        _bar=BarSetting(options.progress),
    )


def _own_copy(stack: Any) -> Any:
    if not isinstance(stack, np.ndarray):
        return stack
    shared = stack.strides[0] == 0
    return np.broadcast_to(stack[0].copy(), stack.shape) if shared else stack.copy()
