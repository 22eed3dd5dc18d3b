"""A model as JSON: its public name and the arguments of its constructor."""

import importlib
import inspect
from typing import Any

from tsjax.models.base import Model
from tsjax.storage.archive import too_new


def saved_class(name: str) -> type | None:
    """The exported model of this name: a file can name no other class.

    `StateSpace` is left out because it holds functions.
    """
    package = importlib.import_module("tsjax")
    kind = getattr(package, name) if name in package.__all__ and name != "StateSpace" else None
    concrete = isinstance(kind, type) and issubclass(kind, Model) and not inspect.isabstract(kind)
    return kind if concrete else None


def describe(value: Any) -> Any:
    """A model, or one of its arguments, as JSON. Of a user's own model only the name is kept."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) is tuple:
        return [describe(item) for item in value]
    name = type(value).__name__
    if saved_class(name) is not type(value):
        return {"custom": name}
    # Defaults are written too, so that a later change of default cannot alter a saved model.
    arguments = {key: describe(getattr(value, key)) for key in _argument_names(type(value))}
    return {"name": name, "arguments": arguments}


def custom_parts(description: Any) -> list[str]:
    """The names of the models within a description that hold a user's code."""
    if isinstance(description, list):
        return [name for item in description for name in custom_parts(item)]
    if not isinstance(description, dict):
        return []
    if "custom" in description:
        return [description["custom"]]
    return custom_parts(list(description["arguments"].values()))


def rebuild(description: Any) -> Any:
    """The inverse of `describe`, for a description without custom parts."""
    if isinstance(description, list):
        return tuple(map(rebuild, description))
    if not isinstance(description, dict):
        return description
    name, arguments = description["name"], description["arguments"]
    if (kind := saved_class(name)) is None:
        raise too_new(f"this release has no model {name!r}")
    for key in arguments.keys() - _argument_names(kind):
        raise too_new(f"this release's {name} has no argument {key!r}")
    return kind(**{key: rebuild(value) for key, value in arguments.items()})


def agree(saved: Any, given: Any) -> bool:
    """Whether two descriptions can be of one model. A user's class may have been renamed."""
    if isinstance(saved, list) and isinstance(given, list):
        return len(saved) == len(given) and all(map(agree, saved, given))
    if not (isinstance(saved, dict) and isinstance(given, dict)):
        return saved == given
    if "custom" in saved or "custom" in given:
        return "custom" in saved and "custom" in given
    return saved["name"] == given["name"] and all(
        key in given["arguments"] and agree(value, given["arguments"][key])
        for key, value in saved["arguments"].items()
    )


def _argument_names(kind: type) -> list[str]:
    return list(inspect.signature(kind.__init__).parameters)[1:]
