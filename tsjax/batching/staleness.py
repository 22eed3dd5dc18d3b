"""Notices when something that a user's code reads has changed, as a notebook's variables do.

A compiled program holds the values that were read while it was traced, and is found again by its
model alone. So after a change, every program in memory is dropped.
"""

import dis
import functools
import sys
import threading
import zlib
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import equinox as eqx
import jax
import jax.core
import numpy as np

from tsjax.batching.keys import TRUSTED
from tsjax.batching.programs import forget_programs

_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic)
_MOST_VALUES = 10_000  # that are looked at for one class or function

_last_read: dict[Any, tuple[list[Any], list[Any]]] = {}
_lock = threading.Lock()


def drop_stale_programs(model: Any) -> bool:
    """Do so if a user's code in `model` reads other values than it last did, and say whether."""
    if not (owners := list(_users_parts(model))):
        return False
    with _lock:
        now = {owner: _values_read(owner) for owner in owners}
        stale = any(_last_read.get(owner, read)[0] != read[0] for owner, read in now.items())
        if stale:
            _last_read.clear()
            forget_programs()
            jax.clear_caches()
        _last_read.update(now)
    return stale


def _users_parts(thing: Any) -> Iterator[Any]:
    """The classes, functions and objects in a model, however deep, that are not tsjax's."""
    if isinstance(thing, eqx.Module):
        if not type(thing).__module__.startswith("tsjax."):
            yield type(thing)
        for part in vars(thing).values():
            yield from _users_parts(part)
    elif isinstance(thing, tuple):
        for part in thing:
            yield from _users_parts(part)
    elif not isinstance(thing, (*_PLAIN, jax.Array)) and type(thing).__hash__ is not None:
        yield thing


def _values_read(owner: Any) -> tuple[list[Any], list[Any]]:
    """A list that changes with what `owner` can reach, and the objects whose ids are in it."""
    marks, kept, seen, waiting = [], [], set(), [owner]
    while waiting and len(marks) < _MOST_VALUES:
        thing = waiting.pop()
        if isinstance(thing, _PLAIN):
            marks.append(repr(thing))
        elif isinstance(thing, np.ndarray):
            marks.append((thing.shape, thing.dtype, zlib.crc32(thing.tobytes())))
        elif id(thing) not in seen and not isinstance(thing, jax.core.Tracer):
            seen.add(id(thing))
            kept.append(thing)
            parts = _parts(thing)
            marks.append(id(thing) if parts is None else len(parts))
            waiting += parts or ()
    return marks, kept


def _parts(thing: Any) -> list[Any] | None:
    """What decides how `thing` behaves; None if only its identity can be compared."""
    if isinstance(thing, tuple | list | set | frozenset):
        return list(thing)
    if isinstance(thing, dict):
        return [*thing, *thing.values()]
    if isinstance(thing, property):
        return [thing.fget]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, FunctionType) and _is_users(thing.__globals__):
        return _read_by(thing)
    if isinstance(thing, type):
        own = [vars(kind) for kind in thing.__mro__ if _is_users_class(kind)]
        names = (item for members in own for item in members.items())
        return [x for name, x in names if name == "__call__" or name[:2] != "__"] or None
    members = getattr(thing, "__dict__", None)
    if isinstance(thing, SimpleNamespace) or _is_users_class(type(thing)):
        return [type(thing), members]
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    wrapped = isinstance(members, dict) and callable(thing) and members.get("__wrapped__")
    return [wrapped] if wrapped else None


def _read_by(function: FunctionType) -> list[Any]:
    """Its code and defaults, and the variables that it names, also in a user's own modules."""
    variables, attributes = _names_in(function.__code__)
    found = [function.__globals__.get(name) for name in variables]
    for cell in function.__closure__ or ():
        try:
            found.append(cell.cell_contents)
        except ValueError:  # not yet assigned
            found.append(None)
    modules = [vars(x) for x in found if isinstance(x, ModuleType) and _is_users(vars(x))]
    found += [module.get(name) for module in modules for name in attributes]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, *found]


@functools.lru_cache(maxsize=1024)
def _names_in(code: CodeType) -> tuple[list[str], list[str]]:
    """The global variables that it loads, and all names that it uses, inner functions included."""
    loads = [x.argval for x in dis.get_instructions(code) if x.opname == "LOAD_GLOBAL"]
    names = list(code.co_names)
    for inner in (_names_in(x) for x in code.co_consts if isinstance(x, CodeType)):
        loads, names = loads + inner[0], names + inner[1]
    return loads, names


def _is_users_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    return module is None or _is_users(vars(module))


def _is_users(namespace: dict[str, Any]) -> bool:
    """Whether these are the globals of a script, a notebook, or a module that is not installed."""
    package, path = str(namespace.get("__name__")).partition(".")[0], str(namespace.get("__file__"))
    return package not in TRUSTED and "site-packages" not in path and "dist-packages" not in path
