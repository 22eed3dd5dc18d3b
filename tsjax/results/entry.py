"""`fit`: one call for one series or a million."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from tsjax.data.arrays import is_traced
from tsjax.data.doubts import warn_of
from tsjax.data.inputs import column_names, read_with_weights, refuse_if_hopeless
from tsjax.data.panel import Panel
from tsjax.fitting.estimation import estimate
from tsjax.fitting.options import read_arguments
from tsjax.models.adapter import as_model
from tsjax.results.assembly import assemble
from tsjax.results.fit import Fit
from tsjax.results.reporting import report_failures
from tsjax.results.unused_season import warn_of_unused_season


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
    freq: Any = None,
    absent: str = "gap",
    clock: str = "elapsed",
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
        optimizer: An optax transformation that can work on one flat vector of free parameters.
            The default is `bfgs()`.
        fixed: Parameters to hold, by name: `{"ar": [None, 0.0]}` holds the second coefficient only.
        start: Parameters to search from, in place of the model's own starts.
        weights: A weight for each time point's term of the likelihood: (T,), (N, T), or the
            name of a column. A value of weight 0 still enters later predictions; NaN does not.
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
        id_col, time_col, value_col: The columns of a long frame. `id_col` may list several, and
            for a system `value_col` does.
        freq: The spacing of a frame's stamps, if it cannot be inferred: a name such as "D" or
            "15min", a pandas offset, "open" for the times of the week that have rows, or "rows"
            for one step a row.
        absent: What a row that the frame lacks means: a "gap", or "zero", from each series' first
            row to the table's last date.
        clock: Hours count as "elapsed" time, or by the "local" clock or that of a named zone,
            which keeps a daily pattern in place when the clocks change.

    Returns:
        A `Fit`. For a panel each of its arrays has a leading axis N, in the input's order.

    Examples:
        >>> import tsjax as tj
        >>> fit = tj.fit(tj.ARIMA((1, 0, 0)), tj.datasets.load("lake_huron"))
        >>> print(f"{fit.status}: ar {fit.params.ar[0]:.3f}, mean {fit.params.mean:.1f}")
        converged: ar 0.838, mean 579.1
    """
    names, ndim = column_names(id_col, time_col, value_col), as_model(model).requirements.ndim
    timing = {"freq": freq, "absent": absent, "clock": clock, "ahead": True}
    panel, weights = read_with_weights(y, exog, weights, ndim=ndim, names=names, **timing)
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
    warn_of_unused_season(fitted.model, panel)
    if is_traced(fitted):
        return fitted
    report_failures(fitted)
    warn_of(fitted._model.report.doubts(fitted))
    return fitted


def fit_panel(given: Any, panel: Panel, **arguments: Any) -> Fit:
    """`fit` for data that have been read, with no error or warning for series that fail."""
    if (procedure := as_model(given).procedure) is not None:
        given = procedure.for_calendar(panel.labels)
    model = as_model(given)
    stack, options = read_arguments(model, panel, **arguments)
    return assemble(Fit, given, panel, stack, options, estimate(model, stack, options))
