"""What makes an ordinary Python subclass of `Model` behave as its author expects."""

import dataclasses
import dis
import itertools
import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import equinox as eqx

_PLAIN_WORDS = {
    "int",
    "float",
    "bool",
    "str",
    "tuple",
    "None",
    "typing",
    "Optional",
    "Tuple",
    "class",
}
_LIKELIHOOD = {"loglik", "loglik_terms"}
_READS_THE_SERIES = {*_LIKELIHOOD, "init", "filter", "forecast", "extend"}

if TYPE_CHECKING:
    default = property
else:

    class default:
        """A property that gives way to a subclass's field of the same name."""

        def __init__(self, method: Callable[[Any], Any]) -> None:
            self.fget, self.__doc__ = method, method.__doc__

        def __get__(self, instance: Any, _owner: type) -> Any:
            if instance is None:  # a dataclass would take it for the field's default
                raise AttributeError(self.fget.__name__)
            return self.fget(instance)


def make_settings_static(kind: type) -> None:
    """Declare as static fields what `__init__` sets, and what is annotated as a plain value.

    Equinox would refuse the first and trace the second, but a model's settings fix its shapes.
    """
    own = kind.__annotations__ = dict(vars(kind).get("__annotations__", {}))
    for name, annotation in own.items():
        value = vars(kind).get(name, dataclasses.MISSING)
        plain = set(re.findall(r"\w+", str(annotation))) <= _PLAIN_WORDS
        if plain and not isinstance(value, dataclasses.Field):
            setattr(kind, name, eqx.field(static=True, default=value))
    declared = {*own, *getattr(kind, "__dataclass_fields__", ())}
    for name in _assigned(vars(kind).get("__init__")):
        if name not in declared:
            own[name] = Any
            setattr(kind, name, eqx.field(static=True, default=vars(kind).get(name)))
            declared.add(name)


def _assigned(initializer: Any) -> Iterator[str]:
    """The attributes that a function sets on its first argument."""
    if (code := getattr(initializer, "__code__", None)) is None:
        return
    for load, store in itertools.pairwise(dis.get_instructions(code)):
        target = load.argval[-1] if isinstance(load.argval, tuple) and load.argval else load.argval
        if store.opname == "STORE_ATTR" and target == code.co_varnames[0]:
            yield store.argval


def forget_outdated_promises(kind: Any, base: type) -> None:
    """A parent's promises are about its own methods, so they lapse where `kind` replaces those.

    A subclass keeps a promise by stating the property again.
    """
    parent, own = super(kind, kind), vars(kind)
    replaced = {
        x for x in _READS_THE_SERIES & own.keys() if getattr(parent, x) is not vars(base)[x]
    }
    if replaced and "requirements" not in own:
        kind.requirements = property(
            lambda self: dataclasses.replace(super(kind, self).requirements, pads=False)
        )
    if replaced & _LIKELIHOOD:
        for name in {"objective", "parameterization"} - own.keys():
            setattr(kind, name, vars(base)[name])
