"""A model's pure methods, called on a fit: its parameters and data are filled in."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from tsjax.batching.series import Series
from tsjax.data.arguments import check_horizon, check_size
from tsjax.data.arrays import as_floats, is_traced
from tsjax.data.frames.columns import is_frame
from tsjax.data.frames.joining import future_regressors
from tsjax.data.labels import series_words
from tsjax.data.panel import exog_with_panel_axis
from tsjax.models.base import Model
from tsjax.models.methods import exog_keyword
from tsjax.results.record import Record
from tsjax.results.reporting import FitWarning

_SUPPLIED = ("params", "y", "params_cov")


def forecast(model: Model, series: Series, *, h: int, **keywords: Any) -> Any:
    """The forecast of one series. A user's own model may name the first arguments as it likes."""
    return model.forecast(series.params, series.y, h, **exog_keyword(series.all_exog), **keywords)


def _call_method(model: Model, series: Series, *, name: str, **keywords: Any) -> Any:
    method = getattr(model, name)
    supplied = {"params": series.params, "y": series.y, **exog_keyword(series.all_exog)}
    accepted = inspect.signature(method).parameters
    supplied = {key: value for key, value in supplied.items() if key in accepted}
    return method(**supplied, **series.keywords, **keywords)


def bind_to_fit(fit: Record, name: str) -> Callable[..., Any]:
    """A model's `@on_fit` method as a method of `fit`."""
    method = getattr(fit.model, name)
    signature = inspect.signature(method)
    own = [p for p in signature.parameters.values() if p.name not in (*_SUPPLIED, "fit")]
    public = signature.replace(parameters=own)

    def bound(*args: Any, **kwargs: Any) -> Any:
        keywords = dict(public.bind(*args, **kwargs).arguments)
        if "fit" in signature.parameters:
            return method(fit=fit, **keywords)
        each = {}
        if "params_cov" in signature.parameters:
            each["params_cov"] = fit._with_axis(fit.params_cov)
        future = keywords.pop("exog", None)
        if future is not None:
            future = read_future(fit, future, keywords.get("h"))
        along_time = "y" in signature.parameters
        keywords["name"] = name
        return fit._map(_call_method, keywords, future=future, own=each, along_time=along_time)

    bound.__name__, bound.__doc__ = name, method.__doc__
    bound.__signature__ = public  # pyright: ignore[reportFunctionMemberAccess]
    return bound


def future_of(fit: Record, h: int, exog: Any) -> Any:
    """Check a request for `h` steps from `fit`; give the regressors' future rows, if it has any."""
    if not isinstance(fit, Record):
        raise ValueError(f"Pass the result of tj.fit, not a {type(fit).__name__}.")
    check_size(series=np.size(fit.loglik), steps=check_horizon(h))
    return None if exog is None and fit.exog is None else read_future(fit, exog, h)


def read_future(fit: Record, exog: Any, h: int | None) -> Any:
    """The regressors' future rows as (N, h, m)."""
    past = fit._stack().exog
    if past is None:
        raise ValueError("exog was given, but the fit has no regressors.")
    columns = past[0].shape[1]
    if exog is None:
        raise ValueError(
            f"The fit has regressors, so pass exog with their {h} future rows: ({h}, {columns})."
        )
    if is_frame(exog):
        exog = future_regressors(exog, fit._known_labels, len(past), h)
    exog = jnp.asarray(exog) * 1.0 if is_traced(exog) else as_floats(exog, "exog")
    h = h or int(exog.shape[1] if exog.ndim == 3 else len(exog))
    if h == 1 and exog.shape == (columns,):
        exog = exog[None]
    future = exog_with_panel_axis(exog, len(past), h)
    if future.shape[2] != columns:
        raise ValueError(f"exog has {future.shape[2]} columns, but the fit has {columns}.")
    if not is_traced(future, fit.ok):
        _check_complete(fit, future)
    return future


def _check_complete(fit: Record, future: np.ndarray) -> None:
    usable = np.ravel(fit.ok)
    missing = ~np.isfinite(future) & usable[:, None, None]
    if not missing.any():
        return
    row, step, column = np.argwhere(missing)[0].tolist()
    names = getattr(fit._labels, "regressors", None)
    where = f"regressor {names[column] if names else column!r} has no value at step {step + 1}"
    affected = int(missing.any((1, 2)).sum())
    if affected == usable.sum():
        raise ValueError(f"Future rows of exog are missing: {where}. Fill them in.")
    warnings.warn(
        f"{affected} series lack future regressors, and get NaN for those steps "
        f"(such as {series_words(fit._known_labels, row)}: {where}).",
        FitWarning,
        stacklevel=4,
    )
