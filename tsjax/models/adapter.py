"""Models that have the right methods without being subclasses of `Model`."""

from typing import Any

import equinox as eqx

from tsjax.models.base import Model, periods_of
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization
from tsjax.models.procedure import Procedure
from tsjax.models.report import Report
from tsjax.models.requirements import Requirements

_REQUIRED = ("init", "loglik", "constrain", "unconstrain")
_CONCEPTS: dict[str, Any] = {
    "periods": tuple,
    "requirements": Requirements,
    "parameterization": Parameterization,
    "objective": Objective,
    "procedure": Procedure | None,
    "report": Report,
}


def _delegate(name: str) -> Any:
    def method(self: "Adapter", *args: Any, **kwargs: Any) -> Any:
        if not hasattr(self.inner, name):
            raise NotImplementedError(f"{type(self.inner).__name__} must define {name}() for this.")
        return getattr(self.inner, name)(*args, **kwargs)

    return method


class Adapter(Model):
    """A user's object as a `Model`, with the defaults for all but its methods."""

    inner: Any = eqx.field(static=True)

    init = _delegate("init")
    loglik = _delegate("loglik")
    constrain = _delegate("constrain")
    unconstrain = _delegate("unconstrain")
    loglik_terms = _delegate("loglik_terms")
    filter = _delegate("filter")
    forecast = _delegate("forecast")
    extend = _delegate("extend")
    simulate = _delegate("simulate")

    @property
    def periods(self) -> tuple[float, ...]:
        return periods_of(self.inner)

    def __repr__(self) -> str:
        return repr(self.inner)


def as_model(model: Any) -> Model:
    """`model` as a `Model`, or an error that says what it lacks."""
    if isinstance(model, type):
        raise ValueError(f"Pass a model, such as {model.__name__}(...), not the class itself.")
    # The class is asked first, as Equinox takes long to bind a method.
    lacking = [name for name in _REQUIRED if not callable(getattr(type(model), name, None))]
    lacking = [name for name in lacking if not callable(getattr(model, name, None))]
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
    return model if isinstance(model, Model) and _has_the_concepts(model) else Adapter(model)


def _has_the_concepts(model: Model) -> bool:
    """False for a subclass that uses one of their names for something of its own."""
    for name, kind in _CONCEPTS.items():
        value = getattr(model, name)
        if isinstance(value, type | dict):
            raise ValueError(
                f"{type(model).__name__}.{name} must be a property that returns a "
                f"tj.{name.capitalize()}, not {value!r}."
            )
        if not isinstance(value, kind):
            return False
    return True
