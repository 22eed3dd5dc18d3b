"""Names for programs that hold across processes. Whatever involves a user's code gets none."""

import dataclasses
import enum
import functools
import hashlib
import logging
import os
import sys
from importlib import metadata
from types import FunctionType, MethodType
from typing import Any, cast

import equinox as eqx
import jax
import numpy as np
from jax.tree_util import PyTreeDef

from tsjax.batching.machine import processor
from tsjax.batching.source import XLA_FLAGS_ON_IMPORT, source_digest

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_CONTAINERS = (tuple, list, dict, type(None))
_IMPORTED = ("jax", "jaxlib", "equinox", "numpy")
_LIBRARIES = (*_IMPORTED, "scipy", "optax")
TRUSTED = {"tsjax", *_LIBRARIES, "jaxtyping", "narwhals", "tqdm", *sys.stdlib_module_names}
_VARIABLES = ("XLA_FLAGS", "LIBTPU_INIT_ARGS", "EQX_ON_ERROR")
# Parts of the names of JAX's settings that change no program of ours. All others count.
_IDLE_SETTINGS = ("cache", "_log_", "logging", "traceback", "_dump_", "pallas", "mosaic", "pprint")
_log = logging.getLogger("tsjax")


class _ForeignError(Exception):
    """Something is not wholly determined by tsjax's source and by plain values."""


def key_of(description: Any) -> str | None:
    """A hash of `description` and of all else that could change what is traced or compiled."""
    try:
        text = _text(description)
    except (_ForeignError, RecursionError) as error:
        _log.debug("A program is not kept, as it involves %s", error)
        return None
    if _is_patched() or (source := source_digest()) is None:
        _log.debug("A program is not kept, as tsjax has been changed since it was imported")
        return None
    settings = sorted(
        (name, str(value))
        for name, value in jax.config.values.items()
        if not any(part in name for part in _IDLE_SETTINGS)
    )
    variables = [XLA_FLAGS_ON_IMPORT, *map(os.environ.get, _VARIABLES)]
    parts = (text, source, _versions(), processor(), settings, variables)
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def is_built_in(thing: Any) -> bool:
    """Whether `thing` holds none of a user's functions or classes, however deep."""
    try:
        _text(thing)
    except (_ForeignError, RecursionError):
        return False
    return True


@functools.cache
def _versions() -> list[str]:
    def version(name: str) -> str:
        if name in _IMPORTED:  # far sooner than its metadata are read
            return __import__(name).__version__
        try:
            return metadata.version(name)
        except metadata.PackageNotFoundError:
            return __import__(name).__version__

    return [sys.version, *map(version, _LIBRARIES)]


def _text(thing: Any) -> str:
    """Unlike `repr`, `==` or a pickle, this leaves nothing out and is the same in every process."""
    kind: Any = type(thing)
    if kind in _PLAIN or np.dtype in kind.__mro__:
        return repr(thing)
    if kind in (tuple, list):
        return _call(kind.__name__, *thing)
    if kind in (set, frozenset):
        return f"set({sorted(map(_text, thing))})"
    if kind is dict:
        return _call("dict", *thing.items())
    if (kind is np.ndarray or np.generic in kind.__mro__) and not thing.dtype.hasobject:
        content = hashlib.sha256(thing.tobytes()).digest()
        return _call(kind.__name__, thing.dtype, thing.shape, content)
    if kind is jax.ShapeDtypeStruct:
        return _call("shape", thing.shape, str(thing.dtype), thing.weak_type)
    if kind is PyTreeDef:
        return _call("tree", thing.node_data(), *thing.children())
    if kind is functools.partial:
        return _call("partial", thing.func, thing.args, thing.keywords)
    if kind is MethodType:
        return _call("method", thing.__func__, thing.__self__)
    if kind is FunctionType:
        return _function_text(thing)
    if isinstance(thing, type):
        return thing.__name__ if thing in _CONTAINERS else _own_name(thing)
    return _instance_text(thing)


def _call(name: str, *arguments: Any) -> str:
    return f"{name}({','.join(map(_text, arguments))})"


def _instance_text(thing: Any) -> str:
    kind = type(thing)
    if kind.__name__ == "_Missing" and _package(kind.__module__) == "equinox":
        return "missing"  # in the tree definition of every module
    name = _own_name(kind)
    if isinstance(thing, enum.Enum):
        return _call(name, thing.name)
    if isinstance(thing, tuple):
        return _call(name, *thing)
    for plain in (int, float, str):
        if isinstance(thing, plain):
            return _call(name, cast(Any, plain).__repr__(thing), getattr(thing, "__dict__", None))
    if isinstance(thing, eqx.Module):
        return _call(name, *(getattr(thing, x.name, ...) for x in dataclasses.fields(thing)))
    if all(x is object or _package(x.__module__) in ("tsjax", "abc") for x in kind.__mro__):
        slots = [getattr(x, "__slots__", ()) for x in kind.__mro__]
        if not any(slots):
            return _call(name, sorted(vars(thing).items()))
    raise _ForeignError(name)


def _function_text(function: FunctionType) -> str:
    module, code = function.__globals__.get("__name__"), function.__code__
    if _package(module) != "tsjax":
        raise _ForeignError(code.co_qualname)
    if _is_at_its_name(function):
        return _own_name(function)
    try:
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:
        raise _ForeignError(code.co_qualname) from None
    place = (module, code.co_qualname, list(code.co_positions()))
    return _call("closure", place, enclosed, function.__defaults__, function.__kwdefaults__)


def _own_name(thing: Any) -> str:
    if not _is_at_its_name(thing):
        raise _ForeignError(thing.__qualname__)
    return f"{thing.__module__}.{thing.__qualname__}"


def _is_at_its_name(thing: Any) -> bool:
    """Whether it is what tsjax defines under its name, rather than a copy of that name."""
    found: Any = sys.modules.get(thing.__module__)
    for name in thing.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is thing and _package(thing.__module__) == "tsjax"


def _package(module: Any) -> str:
    return str(module).partition(".")[0]


def _is_patched() -> bool:
    """Whether someone has put a function of their own into a module or class of tsjax."""
    modules = [x for name, x in sys.modules.copy().items() if _package(name) == "tsjax" and x]
    # Most are imported by several modules.
    members = [*{id(x): x for module in modules for x in vars(module).copy().values()}.values()]
    for kind in {x for x in members if isinstance(x, type) and _package(x.__module__) == "tsjax"}:
        members += [x for name, x in vars(kind).items() if name == "__call__" or name[:2] != "__"]
    return any(_package(home) not in TRUSTED for home in set(map(_home, members)))


def _home(member: Any) -> str | None:
    """The module in which a function was written, whatever name it has been given."""
    if isinstance(member, property):
        return _home(member.fget)
    if isinstance(member, staticmethod | classmethod):
        return _home(member.__func__)
    if isinstance(member, functools.partial):
        return _home(member.func)
    if not callable(member):
        return "builtins"
    if isinstance(member, type):
        return member.__module__
    plain = isinstance(member, FunctionType)
    home = member.__globals__.get("__name__") if plain else type(member).__module__
    inner = getattr(member, "__dict__", {}).get("__wrapped__")
    return _home(inner) if inner is not None and _package(home) in TRUSTED else home
