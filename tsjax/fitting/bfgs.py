"""BFGS with one evaluation per update, so that no series waits for another's line search."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.numerics.trees import flatten

if TYPE_CHECKING:
    import optax


class BFGSState(NamedTuple):
    """The last accepted point, and the trial step from it."""

    point: Array
    value: Array
    grad: Array
    inverse_hessian: Array
    step: Array
    radius: Array


def bfgs() -> "optax.GradientTransformationExtraArgs":
    """The default optimiser: BFGS as an optax transformation with no inner loop.

    `update` needs the objective at `params` as `value=`. A trial point that does not lower the
    objective, or is not finite, only shortens the next step, so the iterates are trial points:
    the best one is `state.point`, flattened. It keeps a dense matrix, and so suits up to a few
    hundred parameters.

    Returns:
        An optax transformation, for `fit(optimizer=...)` or for a loop of your own.

    Examples:
        >>> import tsjax as tj
        >>> import jax.numpy as jnp
        >>> optimizer, x = tj.bfgs(), jnp.zeros(1)
        >>> state = optimizer.init(x)
        >>> for _ in range(5):
        ...     step, state = optimizer.update(2 * (x - 3), state, x, value=((x - 3) ** 2).sum())
        ...     x = x + step
        >>> print(f"{state.point[0]:.3f}")
        3.000
    """
    import optax

    return optax.GradientTransformationExtraArgs(_init, _update)


def _init(params: Any) -> BFGSState:
    point = flatten(params)[0]
    zero, one = jnp.zeros_like(point), jnp.ones((), point.dtype)
    return BFGSState(point, one * jnp.inf, zero, jnp.eye(len(point), dtype=point.dtype), zero, one)


def _update(
    updates: Any, state: Any, params: Any = None, **extra_args: Any
) -> tuple[Any, BFGSState]:
    point, unravel = flatten(params)
    grad, value = flatten(updates)[0], jnp.asarray(extra_args["value"], point.dtype)
    slope = (state.grad * state.step).sum()
    rounding = 4 * jnp.finfo(point.dtype).eps * (1 + jnp.abs(value))
    finite = jnp.isfinite(value) & jnp.isfinite(grad).all()
    decreased = finite & (value <= state.value + 1e-4 * slope + rounding)
    state = jax.tree.map(
        lambda accepted, rejected: jnp.where(decreased, accepted, rejected),
        _accept(state, point, value, grad),
        _shorten(state, value, slope),
    )
    return unravel(state.point + state.step - point), state


def _accept(state: BFGSState, point: Array, value: Array, grad: Array) -> BFGSState:
    s, y, h = state.step, grad - state.grad, state.inverse_hessian
    sy, hy = (s * y).sum(), jnp.matmul(h, y, precision="highest")
    curved = sy > 1e-10 * jnp.sqrt((s * s).sum() * (y * y).sum())
    rho = jnp.where(curved, 1 / jnp.where(curved, sy, 1), 0)
    u = rho * (0.5 * (1 + rho * (y * hy).sum()) * s - hy)
    # Negative curvature teaches nothing but that the steps are too short.
    stretch = jnp.where(curved | jnp.isinf(state.value), 1.0, 2.0).astype(h.dtype)
    h = stretch * h + s[:, None] * u[None] + u[:, None] * s[None]
    step = -jnp.matmul(h, grad, precision="highest")
    # The limit on a step grows only while full steps leave the slope almost as it was.
    still_steep = (grad * s).sum() < 0.9 * (state.grad * s).sum()
    radius = jnp.where(still_steep, jnp.maximum(2 * _longest(s), 1), 1)
    return BFGSState(point, value, grad, h, step / jnp.maximum(1, _longest(step) / radius), radius)


def _shorten(state: BFGSState, value: Array, slope: Array) -> BFGSState:
    """Go back along the step, to the minimum of the parabola through what is known."""
    share = -0.5 * slope / (value - state.value - slope)
    share = jnp.where(jnp.isfinite(share), jnp.clip(share, 0.1, 0.5), 0.2)
    return state._replace(step=share * state.step)


def _longest(step: Array) -> Array:
    return jnp.abs(step).max(initial=0)


# The same, for plain fits, which need not wait for optax to be imported.
DEFAULT_OPTIMIZER = SimpleNamespace(init=_init, update=_update)
