"""A model's pure methods, called on a fit: its parameters and data are filled in."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from tsjax.batching.series import Series
from tsjax.data.arguments import check_horizon, check_size
from tsjax.data.arrays import as_floats, is_traced
from tsjax.data.doubts import warn_of
from tsjax.data.frames.beside import future_rows, is_labelled, named_columns
from tsjax.data.frames.columns import is_frame
from tsjax.data.frames.joining import time_words
from tsjax.data.labels import Labels, series_words
from tsjax.data.panel import exog_with_panel_axis
from tsjax.data.selecting import AbstractLastRows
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
        for key in (key for key, value in keywords.items() if is_frame(value)):
            raise ValueError(f"{key} must be an array or a list, in the order of the fit's data.")
        if future is not None:
            future = read_future(fit, future, keywords.get("h"))[0]
        along_time = "y" in signature.parameters
        keywords["name"] = name
        found = fit._map(_call_method, keywords, future=future, own=each, along_time=along_time)
        if isinstance(found, AbstractLastRows):
            return dataclasses.replace(found, _labels=fit._labels, _length=fit._length)
        return found

    bound.__name__, bound.__doc__ = name, method.__doc__
    bound.__signature__ = public  # pyright: ignore[reportFunctionMemberAccess]
    return bound


def future_of(fit: Record, h: int, exog: Any) -> Any:
    """Check a request for `h` steps from `fit`; give the regressors' future rows, if it has any."""
    return future_and_labels(fit, h, exog)[0]


def future_and_labels(fit: Record, h: int, exog: Any) -> tuple[Any, Labels]:
    """`future_of`, and the fit's labels with any stamps to come that `exog` told them."""
    if not isinstance(fit, Record):
        raise ValueError(f"Pass the result of tj.fit, not a {type(fit).__name__}.")
    check_size(series=np.size(fit.loglik), steps=check_horizon(h))
    if exog is None and fit.exog is None:
        return None, fit._known_labels
    return read_future(fit, exog, h)


def read_future(fit: Record, exog: Any, h: int | None) -> tuple[Any, Labels]:
    """The regressors' future rows as (N, h, m), and the labels of `future_and_labels`."""
    past, labels = fit._stack().exog, fit._known_labels
    if past is None:
        raise ValueError("exog was given, but the fit has no regressors.")
    columns = past[0].shape[1]
    if exog is None or named_columns(exog):
        table = f", or a frame with the time and {list(labels.regressors or ())}"
        raise ValueError(
            f"The fit has regressors, so pass exog with their {h} future rows: ({h}, {columns})"
            f"{table if labels.regressors else ''}."
        )
    if is_labelled(exog):
        exog, labels = future_rows(exog, labels, known_lengths(fit), h)
    exog = jnp.asarray(exog) * 1.0 if is_traced(exog) else as_floats(exog, "exog")
    h = h or int(exog.shape[1] if exog.ndim == 3 else len(exog))
    if h == 1 and exog.shape == (columns,):
        exog = exog[None]
    future = exog_with_panel_axis(exog, len(past), h)
    if future.shape[2] != columns:
        raise ValueError(f"exog has {future.shape[2]} columns, but the fit has {columns}.")
    if not is_traced(future, fit.ok):
        future = without_lacking(fit, future)
        _check_complete(np.ravel(fit.ok), labels, future)
    return future, labels


def without_lacking(fit: Record, future: np.ndarray) -> np.ndarray:
    """`future` (N, h, m), with 0 for the missing values of regressors that a series never had."""
    if not fit._model.requirements.drops_regressors or not np.isnan(future).any():
        return future
    unused = np.array([~np.nan_to_num(past).any(0) for past in fit._stack().exog])
    return np.where(unused[:, None] & np.isnan(future), 0, future)


def known_lengths(fit: Record) -> np.ndarray:
    """The length of each series (N,); if that is being traced, the width of the panel."""
    if is_traced(fit._length):
        return np.full(np.size(fit.loglik), fit._stack().y.shape[1])
    return np.ravel(fit._length)


def lacking_words(labels: Labels, future: np.ndarray, row: int) -> str:
    """The first future value that one series' regressors lack."""
    step, column = np.argwhere(~np.isfinite(future[row]))[0].tolist()
    name = labels.regressors[column] if labels.regressors else column
    time = "" if labels.calendar is None else f" ({time_words(labels, row, step + 1)})"
    return f"regressor {name!r} has no value at step {step + 1}{time}"


def _check_complete(usable: np.ndarray, labels: Labels, future: np.ndarray) -> None:
    lacking = ~np.isfinite(future).all((1, 2)) & usable
    if not lacking.any():
        return
    row = int(lacking.argmax())
    where = lacking_words(labels, future, row)
    if len(future) > 1 or labels.ids is not None:
        where = f"for {series_words(labels, row)}, {where}"
    if lacking.sum() == usable.sum():
        raise ValueError(f"Future rows of exog are missing: {where}. Fill them in.")
    words = f"{lacking.sum()} series lack future regressors, and get NaN for those steps: {where}."
    warn_of([f"{words} Fill them in."], FitWarning)
