"""The inner model's own methods and reports, as `BoxCox` offers them."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from tsjax.data.arrays import as_floats, is_traced
from tsjax.data.tables import Table
from tsjax.models.methods import Gives, NotOfferedError, gives_of
from tsjax.models.report import Report
from tsjax.models.smoothed import Smoothed
from tsjax.numerics.box_cox import box_cox, inverse_box_cox
from tsjax.wrappers.box_cox_estimation import BoxCoxParams


def offer(wrapper: Any, name: str) -> Callable[..., Any]:
    """The inner model's method of this name, for the wrapper's parameters and the original data."""
    method = getattr(wrapper.model, name, None)
    if method is None or (gives := gives_of(method)) is None:
        raise AttributeError(f"{type(wrapper).__name__} has no attribute {name!r}.")
    if gives is Gives.OTHER:
        raise NotOfferedError(
            f"{wrapper} has no {name}: that is measured on the transformed scale, and has no "
            f"counterpart on the scale of y. Use fit.transformed().{name} for it."
        )
    signature = inspect.signature(method)

    def offered(*args: Any, **kwargs: Any) -> Any:
        given = dict(signature.bind(*args, **kwargs).arguments)
        if "fit" in given:
            found = method(**given | {"fit": wrapper._unscored_inner(given["fit"])})
            if gives is Gives.FITS:
                return [_wrapped_fit(wrapper, given["fit"], inner) for inner in found]
            return _wrapped_models(wrapper, found) if gives is Gives.MODELS else found
        lam = (
            wrapper._lambda(given["params"]) if "params" in given else _given_lambda(wrapper, name)
        )
        if "params" in given:
            given["params"] = given["params"].inner
        if (y := given.get("y")) is not None:
            given["y"] = box_cox(jnp.asarray(y if is_traced(y) else as_floats(y)), lam)
        found = method(**given)
        return _on_original_scale(wrapper, found, lam) if gives is Gives.VALUES else found

    offered.__name__, offered.__doc__ = name, method.__doc__
    offered.gives, offered.__signature__ = gives, signature  # pyright: ignore
    return offered


def _given_lambda(wrapper: Any, name: str) -> float:
    if wrapper.lam is None:
        raise NotOfferedError(f"{name} needs a given lambda. Use fit.transformed().{name}.")
    return wrapper.lam


def _on_original_scale(wrapper: Any, found: Any, lam: Any) -> Any:
    """Values are transformed back; a smoother's states stay on the transformed scale."""
    if not isinstance(found, Smoothed):
        return jnp.where(jnp.isnan(found), jnp.nan, back_transform(jnp.nan_to_num(found), lam))
    mean, variance, _ = wrapper._moments(found.mean, found.variance, lam)
    return Smoothed(mean, variance, found.states)


def _wrapped_models(wrapper: Any, found: Any) -> Any:
    if isinstance(found, list):
        return [_wrapped_models(wrapper, one) for one in found]
    if isinstance(found, dict):
        return {wrapper._around(model): value for model, value in found.items()}
    return found and wrapper._around(found)


def _wrapped_fit(wrapper: Any, outer: Any, inner: Any) -> Any:
    """A fit to the transformed series, as one to the original series."""
    lam = outer.params.lam
    fit = dataclasses.replace(
        inner,
        model=wrapper._around(inner.model),
        params=BoxCoxParams(inner.params, lam),
        n_params=inner.n_params + (lam is not None),
        y=outer.y,
        _held=inner._held and BoxCoxParams(inner._held, outer._held.lam),
    )
    return fit._rescored()


class BoxCoxReport(Report):
    """The inner model's report, with lambda added."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.inner = model._inner.report

    def regressors(self, n_exog: int, /) -> dict[str, Sequence[int]]:
        return {f"inner.{name}": found for name, found in self.inner.regressors(n_exog).items()}

    def columns(self, params: BoxCoxParams, /) -> BoxCoxParams:
        return BoxCoxParams(self.inner.columns(params.inner), params.lam)

    def choices(self, fit: Any, /) -> list[Any] | None:
        return _wrapped_models(self.model, self.inner.choices(self.model._unscored_inner(fit)))

    def fallback_words(self, fit: Any, /) -> str:
        return self.inner.fallback_words(self.model._unscored_inner(fit))

    def summary(self, fit: Any, table: Table, /) -> Table:
        return self.inner.summary(self.model._unscored_inner(fit), table)


def back_transform(z: Array, lam: Any) -> Array:
    """The inverse transform; 0 or infinity past its range."""
    endless = jnp.isinf(z)
    values = inverse_box_cox(jnp.where(endless, 0, z), lam)
    return jnp.where(endless, jnp.where(z > 0, jnp.inf, 0), values)
