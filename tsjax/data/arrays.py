"""Conversion of array-like input to floats, with NaN for every spelling of "missing"."""

from typing import Any

import jax
import jax.core
import numpy as np


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is being traced by `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def concrete_value(array: Any) -> np.ndarray | None:
    """The values of `array` if they are known now, as under `grad` but not `jit` or `vmap`."""
    if isinstance(array, jax.core.Tracer):
        array = array.to_concrete_value()
    return None if array is None else np.asarray(array)


def as_floats(values: Any, name: str = "y") -> np.ndarray:
    """`values` as a float64 array; `None`, `pd.NA` and masked entries become NaN."""
    try:
        array = np.ma.asarray(values) if isinstance(values, np.ma.MaskedArray) else None
        array = np.asarray(values) if array is None else array
    except ValueError:
        raise ValueError(f"{name} must be rectangular, but its rows differ in length.") from None
    if array.dtype == object:
        floats = np.array([_as_float(value, name) for value in np.asarray(array).flat], float)
        floats = floats.reshape(array.shape)
    elif array.dtype.kind in "biuf" or array.dtype.name == "bfloat16":
        floats = np.asarray(array, dtype=np.float64)
    else:
        found = {"U": "text", "S": "text", "M": "dates", "c": "complex numbers"}
        kind = found.get(array.dtype.kind, f"values of type {array.dtype}")
        raise ValueError(f"{name} must hold real numbers, but holds {kind}. Convert it first.")
    mask = np.ma.getmask(array)
    return np.where(mask, np.nan, floats) if np.any(mask) else floats


def _as_float(value: Any, name: str) -> float:
    if value is None or value is np.ma.masked or type(value).__name__ == "NAType":
        return np.nan
    if not isinstance(value, str | bytes):
        try:
            return float(value)
        except (TypeError, ValueError):
            pass
    kind = "text" if isinstance(value, str | bytes) else f"a {type(value).__name__}"
    raise ValueError(
        f"{name} must hold real numbers, but holds {kind}: {value!r:.40}. "
        "Convert it first, with NaN or None for a missing value."
    )
