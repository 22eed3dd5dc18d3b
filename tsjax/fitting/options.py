"""Checks of `fit`'s optional arguments, and their layout beside the series."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tsjax.data.arguments import positive_int
from tsjax.data.arrays import as_floats, is_traced
from tsjax.data.panel import Panel, exog_with_panel_axis, read_exog, stack_ragged
from tsjax.fitting.pool import Search
from tsjax.models.pure import exog_keyword, leaf_shapes, named_leaves


def read_search(optimizer: Any, max_steps: int | None, tolerance: float | None) -> Search:
    """The optimiser's settings."""
    if optimizer is not None and not all(hasattr(optimizer, name) for name in ("init", "update")):
        raise ValueError(
            "optimizer must be an optax transformation, such as optax.adam(0.05), "
            f"not {optimizer!r}."
        )
    if tolerance is not None and not (isinstance(tolerance, Real) and float(tolerance) > 0):
        raise ValueError(f"tolerance must be a positive number, not {tolerance!r}.")
    steps = None if max_steps is None else positive_int(max_steps, "max_steps")
    return Search(optimizer, steps, tolerance)


def _numbers(value: Any, name: str) -> Any:
    return jnp.asarray(value) * 1.0 if is_traced(value) else as_floats(value, name)


def _for_each_series(value: Any, shape: tuple[int, ...], panel: Panel, name: str) -> Any:
    value, count = _numbers(value, name), len(panel)
    if not panel.single and value.shape == (count,) != shape and np.prod(shape) == 1:
        value = value.reshape(count, *shape)
    if value.shape not in ((), shape) and (panel.single or value.shape != (count, *shape)):
        each = "" if panel.single else f", or {(count, *shape)} for a value per series"
        raise ValueError(f"{name} must have shape {shape}{each}, not {value.shape}.")
    return value.__array_namespace__().broadcast_to(value, (count, *shape))


def check_names(names: Any, template: Any, argument: str) -> None:
    """Raise ValueError unless each of `names` is a parameter of the model."""
    known = [name for name, shape in leaf_shapes(template).items() if 0 not in shape]
    for name in names:
        if name not in known:
            raise ValueError(
                f"{argument} names {name!r}, but the model's parameters are {', '.join(known)}."
            )


def read_fixed(fixed: Any, template: Any, panel: Panel) -> Any:
    """A tree like the parameters, with a leading series axis and NaN for the free entries."""
    if not isinstance(fixed, Mapping):
        raise ValueError(f"fixed must map names to values, as in {{'alpha': 0.3}}, not {fixed!r}.")
    check_names(fixed, template, "fixed")
    leaves = [
        _for_each_series(fixed.get(name, np.nan), shape, panel, f"fixed[{name!r}]")
        for name, shape in leaf_shapes(template).items()
    ]
    return jax.tree.structure(template).unflatten(leaves)


def read_start(start: Any, template: Any, panel: Panel) -> Any:
    """Starting parameters, with a leading series axis."""
    given, shapes = named_leaves(start), leaf_shapes(template)
    if list(given) != list(shapes):
        raise ValueError(
            f"start must be parameters like those of model.init(y), with {', '.join(shapes)}, "
            f"but has {', '.join(given) or 'none'}."
        )
    leaves = [
        _for_each_series(given[name], shape, panel, f"start.{name}")
        for name, shape in shapes.items()
    ]
    return jax.tree.structure(template).unflatten(leaves)


def read_weights(weights: Any, panel: Panel) -> Any:
    """A weight for each time point, in the layout of the panel's values."""
    try:
        if isinstance(weights, Panel):  # read from a frame, as one column
            columns: Any = weights.values
        elif isinstance(weights, list | tuple) and len(set(panel.lengths.tolist())) > 1:
            columns = read_exog(weights, panel.lengths, panel.single)
        else:
            numbers = _numbers(weights, "weights")[..., None]
            columns = exog_with_panel_axis(numbers, len(panel), int(panel.lengths.max()))
    except ValueError:
        raise ValueError(
            "weights needs one number for each time point of each series: (T,), (N, T), or a "
            "list of arrays for series of different lengths."
        ) from None
    if is_traced(columns):
        return columns[..., 0]
    parts = list(columns) if columns.dtype == object else [columns]
    if any((part < 0).any() or np.isinf(part).any() for part in parts):
        raise ValueError("weights must be finite and not negative.")
    if columns.dtype == object:
        return stack_ragged([part[:, 0] for part in parts])
    return np.array(columns[..., 0])


def with_visible_arrays(function: Callable[..., Any], name: str, params: Any, *data: Any) -> Any:
    """A penalty or loss as a pytree of the arrays it closes over, checked to return a scalar."""
    if not callable(function):
        raise ValueError(f"{name} must be a function, not {function!r}.")
    y, exog = data or (None, None)
    arguments, keywords = (params, y) if data else (params,), exog_keyword(exog)

    def call(*args: Any, **kwargs: Any) -> Any:
        value = function(*args, **kwargs)
        if not isinstance(value, Real | np.ndarray | jax.Array) or getattr(value, "ndim", 0):
            found = jax.tree.map(np.shape, value)
            raise ValueError(f"{name} must return a scalar, not shape {found}. Sum or average it.")
        return jnp.asarray(value)

    return eqx.filter_closure_convert(call, *arguments, **keywords)
