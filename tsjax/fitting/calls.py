"""A model's pure methods, called on a fit: its parameters and data are filled in."""

import inspect
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from tsjax.data.arrays import as_floats, is_traced
from tsjax.data.frames.columns import is_frame
from tsjax.data.frames.joining import future_regressors
from tsjax.data.labels import series_words
from tsjax.data.panel import exog_with_panel_axis
from tsjax.fitting.reporting import FitWarning
from tsjax.fitting.series import Series
from tsjax.models.base import Model
from tsjax.models.pure import exog_keyword

if TYPE_CHECKING:
    from tsjax.fitting.result import Fit

_SUPPLIED = ("params", "y", "params_cov")


def call_method(model: Model, series: Series, *, name: str, **keywords: Any) -> Any:
    """`model.name(...)` for one series; `series.extra` holds arguments, and any `future` rows."""
    supplied, exog = dict(series.extra), series.exog
    if "future" in supplied:
        exog = jnp.concatenate([exog, supplied.pop("future")])
    accepted = inspect.signature(getattr(model, name)).parameters
    if name in ("filter", "forecast"):  # a user's own model may name these arguments as it likes
        ahead = [keywords.pop("h")] if "h" in keywords else []
        arguments = (supplied["params"], series.y, *ahead)
        return getattr(model, name)(*arguments, **exog_keyword(exog), **keywords)
    supplied = {**supplied, "y": series.y, **exog_keyword(exog)}
    supplied = {key: value for key, value in supplied.items() if key in accepted}
    return getattr(model, name)(**supplied, **keywords)


def bind_to_fit(fit: "Fit", method: Callable[..., Any]) -> Callable[..., Any]:
    """A model's `@on_fit` method as a method of `fit`."""
    signature = inspect.signature(method)
    own = [p for name, p in signature.parameters.items() if name not in (*_SUPPLIED, "fit")]
    public = signature.replace(parameters=own)

    def bound(*args: Any, **kwargs: Any) -> Any:
        keywords = dict(public.bind(*args, **kwargs).arguments)
        if "fit" in signature.parameters:
            return method(fit=fit, **keywords)
        extra = {}
        if "params_cov" in signature.parameters:
            extra["params_cov"] = fit._with_axis(fit.params_cov)
        future = keywords.pop("exog", None)
        if future is not None:
            extra["future"] = read_future(fit, future, keywords.get("h"))
        keywords["name"] = method.__name__
        return fit._map(call_method, keywords, extra=extra, along_time="y" in signature.parameters)

    bound.__name__, bound.__doc__ = method.__name__, method.__doc__
    bound.__signature__ = public  # pyright: ignore[reportFunctionMemberAccess]
    return bound


def read_future(fit: "Fit", exog: Any, h: int | None) -> Any:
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


def _check_complete(fit: "Fit", future: np.ndarray) -> None:
    usable = np.atleast_1d(fit.ok)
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
