"""The layout of `panel`, for input that is being traced by `jit`, `vmap` or `grad`."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.panel import Panel, exog_with_panel_axis, with_panel_axis


def as_traced_panel(y: Any, exog: Any = None, *, ndim: int = 1) -> Panel:
    """`as_panel` in the caller's precision; the values and regressors are JAX arrays."""
    if isinstance(y, list | tuple) and np.ndim(y[0]) >= ndim:
        lengths = np.array([len(one) for one in y])
        values, single = _stack(y), False
    else:
        values, single = with_panel_axis(_floats(y), ndim)
        lengths = np.full(len(values), values.shape[1])
    if exog is not None:
        listed = not single and isinstance(exog, list | tuple) and len(exog) == len(lengths)
        exog = exog_with_panel_axis(_stack(exog) if listed else _floats(exog), *values.shape[:2])
    return Panel(values, lengths, exog, single)


def _floats(values: Any) -> Array:
    values = jnp.asarray(values)
    return values.astype(jnp.result_type(values, float))


def _stack(series: Any) -> Array:
    series = [_floats(one) for one in series]
    width = max(map(len, series))
    return jnp.stack(
        [
            jnp.pad(
                one, [(width - len(one), 0)] + [(0, 0)] * (one.ndim - 1), constant_values=np.nan
            )
            for one in series
        ]
    )
