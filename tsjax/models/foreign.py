"""Models that have the right methods without being subclasses of `Model`."""

from typing import Any

import equinox as eqx

from tsjax.models.base import Model

_REQUIRED = ("init", "loglik", "constrain", "unconstrain")


def _delegate(name: str) -> Any:
    def method(self: "Foreign", *args: Any, **kwargs: Any) -> Any:
        if not hasattr(self.inner, name):
            raise NotImplementedError(f"{type(self.inner).__name__} must define {name}() for this.")
        return getattr(self.inner, name)(*args, **kwargs)

    return method


class Foreign(Model):
    """Gives a user's object the default hooks."""

    inner: Any = eqx.field(static=True)

    init = _delegate("init")
    loglik = _delegate("loglik")
    constrain = _delegate("constrain")
    unconstrain = _delegate("unconstrain")
    loglik_terms = _delegate("loglik_terms")
    filter = _delegate("filter")
    forecast = _delegate("forecast")
    extend = _delegate("extend")

    @property
    def _pads(self) -> bool:
        return False


def as_model(model: Any) -> Model:
    """`model` as a `Model`, or an error that says what it lacks."""
    if isinstance(model, type):
        raise ValueError(f"Pass a model, such as {model.__name__}(...), not the class itself.")
    lacking = [name for name in _REQUIRED if not callable(getattr(model, name, None))]
    if lacking:
        raise ValueError(
            f"The first argument must be a model, but this {type(model).__name__} has no "
            f"{', '.join(lacking)} method. The call is fit(model, y)."
        )
    try:
        hash(model)
    except TypeError:
        raise ValueError(
            f"A model must be hashable, but {type(model).__name__} is not. Keep arrays in the "
            "parameters or in exog, and use tuples for lists."
        ) from None
    return model if isinstance(model, Model) else Foreign(model)
