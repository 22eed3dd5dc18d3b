"""Checks of `fit`'s optional arguments, and their layout beside the series."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tsjax.batching.series import Series, map_stack, row_shape
from tsjax.data.arguments import positive_int
from tsjax.data.arrays import as_floats, is_traced
from tsjax.data.panel import Panel, exog_with_panel_axis, read_exog, stack_ragged
from tsjax.fitting.optimizer import Search
from tsjax.models.base import Model
from tsjax.models.methods import exog_keyword, leaf_shapes, named_leaves, param_template


class Sharing(NamedTuple):
    """The names of the shared parameters, and how many series one step looks at (None for all)."""

    names: tuple[str, ...]
    batch_size: int | None


class Options(eqx.Module):
    """The arguments of a fit that are the same for every series; the others are in its `Series`."""

    search: Search = eqx.field(static=True, default=Search())
    penalty: Any = None
    loss: Any = None
    sharing: Sharing | None = eqx.field(static=True, default=None)
    progress: bool = eqx.field(static=True, default=False)
    pads: bool = eqx.field(static=True, default=True)  # whether any loss skips leading NaNs
    kept_penalty: Any = eqx.field(static=True, default=None)  # for standard errors, later


def check_accepted(model: Model, **given: Any) -> None:
    """Raise ValueError, with the model's reason, if it refuses an argument that is not None."""
    for name, value in given.items():
        if value is not None:
            model.requirements.check_accepts(name, model)


def read_arguments(
    model: Model,
    panel: Panel,
    *,
    optimizer: Any = None,
    max_steps: int | None = None,
    tolerance: float | None = None,
    progress: bool = True,
    fixed: Any = None,
    start: Any = None,
    weights: Any = None,
    penalty: Any = None,
    loss: Any = None,
    shared: Any = None,
    batch_size: Any = None,
) -> tuple[Series, Options]:
    """The stack and the options for `estimate`, from the arguments of `fit`."""
    search, sharing, held = read_search(optimizer, max_steps, tolerance), None, None
    fixed = None if isinstance(fixed, Mapping) and not fixed else fixed
    check_accepted(model, exog=panel.exog, fixed=fixed, start=start, shared=shared, loss=loss)
    if loss is not None and weights is not None:
        raise ValueError("weights apply to the likelihood. With a loss, weight its own terms.")
    if shared is None and batch_size is not None:
        raise ValueError("batch_size applies to the search for shared parameters: name them.")
    stack = Series(panel.values, regressors_for(model, panel))

    def shapes() -> Any:
        return param_template(model, row_shape(panel.values)[1:], stack.n_exog)

    if shared is not None:
        sharing = read_sharing(shared, batch_size, shapes(), fixed, panel.single)
    if sharing or fixed is not None:
        held = read_fixed({} if fixed is None else fixed, shapes(), panel)
    stack = stack._replace(
        weights=None if weights is None else read_weights(weights, panel),
        held=held,
        start=None if start is None else read_start(start, shapes(), panel),
    )
    kept = None
    pads = loss is None or getattr(loss, "pads", False) is True
    if penalty is not None or loss is not None:
        visible = _visible(model.parameterization.estimates(shapes()), stack, penalty, loss)
        if penalty is not None and not is_traced(visible):
            kept = _as_it_is_now(penalty, model.parameterization.estimates(shapes()))
        # These are fixed in shape and precision, so concrete data get the functions themselves.
        penalty, loss = visible if is_traced(stack, visible) else (penalty, loss)
    ragged = len(set(panel.lengths.tolist())) > 1
    if ragged and is_traced(stack, penalty, loss) and not (pads and model.requirements.pads):
        raise ValueError(
            "Under jit, vmap or grad, series of different lengths are padded in front with NaN. "
            "Declare that this changes nothing, by Requirements(pads=True) for a model and by "
            "loss.pads = True for a loss, or fit each length apart."
        )
    return stack, Options(search, penalty, loss, sharing, progress, pads, kept)


def _as_it_is_now(penalty: Any, template: Any) -> Any:
    """`penalty`, with the present values of the variables that it reads, such as a loop's."""
    with jax.enable_x64(True):
        params = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, np.float64), template)
        recorded = with_visible_arrays(penalty, "penalty", params)

    def kept(params: Any) -> Any:
        double = jax.tree.leaves(params)[0].dtype == np.float64
        return recorded(params) if double else penalty(params)

    return kept


def regressors_for(model: Model, panel: Panel) -> Any:
    """The panel's regressors; for a model that drops them, 0 for any that a series wholly lacks."""
    if (
        panel.exog is None
        or not model.requirements.drops_regressors
        or is_traced(panel.values, panel.exog)
    ):
        return panel.exog

    def filled(y: np.ndarray, exog: np.ndarray) -> np.ndarray:
        seen = ~np.isnan(y)[:, :, None]
        absent = ~(seen & ~np.isnan(exog)).any(1, keepdims=True) & seen.any(1, keepdims=True)
        return np.where(absent, 0, exog) if absent.any() else exog

    return map_stack(filled, panel.values, panel.exog)


def precision(y: Any) -> Any:
    """The float type of a traced fit of `y`."""
    return y.dtype if is_traced(y) else jnp.result_type(float)


def _visible(template: Any, stack: Series, penalty: Any, loss: Any) -> tuple[Any, Any]:
    """The functions as pytrees, in which the tracers that they close over can be seen."""
    dtype = precision(stack.y)
    params = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, dtype), template)
    y, exog = (x if x is None else jax.ShapeDtypeStruct(row_shape(x), dtype) for x in stack[:2])
    return (
        None if penalty is None else with_visible_arrays(penalty, "penalty", params),
        None if loss is None else with_visible_arrays(loss, "loss", params, y, exog),
    )


def read_sharing(shared: Any, batch_size: Any, template: Any, fixed: Any, single: bool) -> Sharing:
    """The checked arguments `shared` and `batch_size` of `fit`."""
    names = (shared,) if isinstance(shared, str) else shared
    if not isinstance(names, Sequence) or not names:
        raise ValueError(f"shared must name parameters, as in shared=['alpha'], not {shared!r}.")
    check_names(names, template, "shared")
    if single:
        raise ValueError("shared parameters need a panel, but y is one series.")
    for name in set(names) & set(fixed or ()):
        raise ValueError(f"{name!r} is both shared and fixed. Choose one.")
    size = None if batch_size is None else positive_int(batch_size, "batch_size")
    return Sharing(tuple(names), size)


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
