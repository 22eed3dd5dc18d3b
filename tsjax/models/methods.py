"""The decorator that checks and compiles a model's public methods."""

import functools
import inspect
from collections.abc import Callable
from enum import Enum
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tsjax.batching.executables import remembered
from tsjax.batching.staleness import drop_stale_programs
from tsjax.batching.tracing import params_are_trusted, trace_quickly, trusting_params, visible_gaps
from tsjax.data.arguments import check_horizon, check_levels, check_size, positive_int
from tsjax.data.arrays import as_floats, is_traced
from tsjax.numerics.gaps import fill_forward, known_gaps, split_missing

Method = TypeVar("Method", bound=Callable[..., Any])


def model_method(method: Method) -> Method:
    """Check a model method's arguments, by their names, and run it under `jit`.

    The body gets `params`, `y`, `exog` (2-D) and `shocks` as JAX arrays of one float type, `h` and
    `n` as checked ints, and `level` as a tuple. A row with a missing regressor is made a gap.
    """
    signature = inspect.signature(method)

    def run(arguments: dict[str, Any]) -> Any:
        arguments = _mask_missing_regressors(_in_one_precision(arguments))
        return trace_quickly(lambda: method(**arguments))

    run.__name__ = method.__name__
    compiled = eqx.filter_jit(run)

    @functools.wraps(method)
    def checked(*args: Any, **kwargs: Any) -> Any:
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        arguments = _read(bound.arguments)
        gaps = known_gaps.value
        if gaps is None and "y" in arguments and arguments["self"].requirements.branches_on_gaps:
            gaps = visible_gaps(arguments["y"], arguments.get("exog"))
        with known_gaps(gaps), trusting_params():
            return compiled(arguments)

    return cast(Method, checked)


def _as_array(value: Any, name: str) -> Any:
    if isinstance(value, jax.Array):
        return value
    return jnp.asarray(value) if is_traced(value) else as_floats(value, name)


def _read(given: dict[str, Any]) -> dict[str, Any]:
    arguments, model = dict(given), given["self"]
    if "h" in arguments:
        arguments["h"] = check_horizon(arguments["h"], "h")
    if "n" in arguments:
        arguments["n"] = positive_int(arguments["n"], "n")
        check_size(steps=arguments["n"])
    if isinstance(arguments.get("paths"), int):
        check_size(paths=arguments["paths"], steps=arguments.get("h", 1))
    if "level" in arguments:
        arguments["level"] = check_levels(arguments["level"])
    for name in ("y", "exog", "shocks"):
        if arguments.get(name) is not None:
            arguments[name] = _as_array(arguments[name], name)
    if "y" in arguments:
        arguments["y"] = _one_series(model, arguments["y"])
    if arguments.get("exog") is not None:
        arguments["exog"] = _regressors(model, arguments)
    if "params" in arguments:
        arguments["params"] = jax.tree.map(
            lambda leaf: np.asarray(leaf) if isinstance(leaf, int | float) else leaf,
            arguments["params"],
        )
        if not params_are_trusted.get():
            _check_params(model, arguments)
    return arguments


def _one_series(model: Any, y: Any) -> Any:
    if model.requirements.ndim == 1 and y.ndim == 2 and y.shape[1] == 1:
        y = y[:, 0]
    if y.ndim != model.requirements.ndim or len(y) == 0:
        expected = "(T,)" if model.requirements.ndim == 1 else "(T, k)"
        raise ValueError(
            f"y must be one series of shape {expected}, not {y.shape}. "
            "For a panel, use tj.fit or jax.vmap."
        )
    return y


def _regressors(model: Any, arguments: dict[str, Any]) -> Any:
    model.requirements.check_accepts("exog", model)
    exog = arguments["exog"]
    exog = exog[:, None] if exog.ndim == 1 else exog
    ahead = arguments.get("h", 0) + arguments.get("n", 0) + len(arguments.get("shocks", ()))
    rows = len(arguments.get("y", ())) + ahead
    if exog.ndim != 2 or len(exog) != rows:
        span = ", past then future" if ahead and "y" in arguments else ""
        raise ValueError(f"exog needs {rows} rows{span}, but has shape {exog.shape}.")
    return exog


def _check_params(model: Any, arguments: dict[str, Any]) -> None:
    if "y" not in arguments and model.requirements.ndim > 1:
        return  # only the data tell how many columns to expect
    columns = arguments["y"].shape[1:] if "y" in arguments else ()
    exog = arguments.get("exog")
    expected = leaf_shapes(param_template(model, columns, 0 if exog is None else exog.shape[1]))
    found = leaf_shapes(arguments["params"])
    if found != expected:
        wrong = [
            f"{name or 'params'} is {found.get(name, 'absent')} but should be "
            f"{expected.get(name, 'absent')}"
            for name in {**expected, **found}
            if found.get(name) != expected.get(name)
        ]
        raise ValueError(
            f"params do not have the shapes that {model} needs: {'; '.join(wrong[:4])}. Start from "
            "model.init(y), pass the same exog, and use jax.vmap for a panel's parameters."
        )


def leaf_shapes(tree: Any) -> dict[str, tuple[int, ...]]:
    """The shape of each leaf, by its dotted name."""
    return {name: np.shape(leaf) for name, leaf in named_leaves(tree).items()}


def named_leaves(tree: Any) -> dict[str, Any]:
    """Each leaf by its dotted name, such as "ar" or "mean.ar"."""
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}


def refresh(model: Any) -> None:
    """Before a call that may reuse a trace, allow for changes to what a user's model reads."""
    if not params_are_trusted.get() and drop_stale_programs(model):  # else a trace is under way
        _cached_template.cache_clear()


def param_template(model: Any, columns: tuple[int, ...], n_exog: int) -> Any:
    """The parameters' shapes for series of shape (T, *columns) with `n_exog` regressors."""
    refresh(model)
    if jax.tree.leaves(model):  # arrays cannot be hashed
        return model.parameterization.template(columns, n_exog)
    return _cached_template(model, columns, n_exog, jnp.result_type(float))


@functools.lru_cache(maxsize=256)
def _cached_template(model: Any, columns: tuple[int, ...], n_exog: int, dtype: Any) -> Any:
    return remembered(
        ("template", model, columns, n_exog, dtype),
        lambda: model.parameterization.template(columns, n_exog),
    )


def exog_keyword(exog: Any) -> dict[str, Any]:
    """`exog=` only where there are regressors, as a user's model need not take that keyword."""
    return {} if exog is None else {"exog": exog}


def _in_one_precision(arguments: dict[str, Any]) -> dict[str, Any]:
    numbers = {
        name: arguments[name] for name in ("params", "y", "exog", "shocks") if name in arguments
    }
    dtype = jnp.result_type(*jax.tree.leaves(numbers), float)
    return {**arguments, **jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), numbers)}


def _mask_missing_regressors(arguments: dict[str, Any]) -> dict[str, Any]:
    if arguments.get("exog") is None or "y" not in arguments:
        return arguments
    y, exog = drop_rows_without_regressors(arguments["self"], arguments["y"], arguments["exog"])
    return {**arguments, "y": y, "exog": exog}


def drop_rows_without_regressors(
    model: Any, y: jax.Array, exog: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """`y` with a gap wherever a regressor is missing, and `exog` with 0 or its last value there."""
    missing = jnp.isnan(exog) & (jnp.arange(len(exog)) < len(y))[:, None]
    rows = missing[: len(y)].any(1).reshape(-1, *[1] * (y.ndim - 1))
    filler = split_missing(fill_forward(exog))[0] if model.requirements.carries_regressors else 0
    return jnp.where(rows, jnp.nan, y), jnp.where(missing, filler, exog)


class Gives(Enum):
    """What a method's result is, which tells a wrapper what to make of it."""

    DYNAMICS = "describes the model, in no units of the series"
    VALUES = "holds values of the series"
    MODELS = "holds models, or is keyed by them"
    FITS = "holds fits"
    OTHER = "is measured on the model's own scale"


def on_fit(method: Method) -> Method:
    """Offer a model's method on its fits too, as `fit.name(...)`, for a series or a panel.

    The fit supplies the arguments named `params`, `y`, `exog` and `params_cov` (the covariance of
    the flattened parameters); an `exog=` from the caller is then the future rows. A method with an
    argument named `fit` gets the whole fit instead, and runs as it is.
    """
    return on_fit_giving(Gives.OTHER)(method)


def on_fit_giving(gives: Gives) -> Callable[[Method], Method]:
    """`on_fit`, for a method that a wrapper can offer too."""

    def mark(method: Method) -> Method:
        method.gives = gives  # pyright: ignore[reportFunctionMemberAccess]
        return method

    return mark


def gives_of(method: Any) -> Gives | None:
    """What a method was marked with by `on_fit`; None for anything else."""
    return getattr(getattr(method, "__func__", method), "gives", None)


def offered_names(model: Any) -> list[str]:
    """The methods of a model that its fits offer."""
    public = (name for name in dir(model) if not name.startswith("_"))
    return [name for name in public if gives_of(getattr(model, name, None))]


class NotOfferedError(AttributeError, ValueError):
    """A wrapper does not have this method of the model inside it; the message says why."""
