"""Functions whose value, or gradient too, comes from a kernel, and other derivatives from autodiff.

`plain` and `fast` must be the same function of their arguments, and close over no traced array.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.derivative_rules import with_rule
from tsjax.numerics.gaps import known_gaps


def with_fast_value(plain: Callable[..., Any], fast: Callable[..., Any], *arguments: Any) -> Any:
    """`fast(*arguments)`, which needs no derivative, with the derivatives of `plain`."""
    plain, fast = _batch_first(_as_now(plain)), _batch_first(_as_now(fast))

    def rule(primals: Any, tangents: Any) -> Any:
        moving, held = _perturbed(primals, tangents)
        return jax.jvp(lambda x: plain(*eqx.combine(x, held)), (moving,), (tangents,))

    return with_rule(fast, rule)(*arguments)


def with_fast_gradient(
    plain: Callable[..., Array], fast: Callable[..., Array], *arguments: Any
) -> Array:
    """The scalar `fast(*arguments)` and its gradient, with the higher derivatives of `plain`."""
    plain, fast = _as_now(plain), _as_now(fast)

    def with_gradient(of: Callable[..., Array]) -> Callable[..., Any]:
        return jax.value_and_grad(lambda moving, held: of(*eqx.combine(moving, held)))

    def push(slope: Array, tangent: Array, primal: Array) -> Array:
        return (slope * jnp.where(jnp.isnan(primal), 0, tangent)).sum()

    def rule(primals: Any, tangents: Any) -> Any:
        moving, held = _perturbed(primals, tangents)
        value, gradient = with_fast_value(with_gradient(plain), with_gradient(fast), moving, held)
        pushes = jax.tree.leaves(jax.tree.map(push, gradient, tangents, moving))
        return value, sum(pushes, jnp.zeros_like(value))

    return with_rule(fast, rule)(*arguments)


def _perturbed(primals: Any, tangents: Any) -> tuple[Any, Any]:
    """The leaves that have a tangent, and the others."""
    moving = jax.tree.map(
        lambda tangent, primal: None if tangent is None else primal,
        tangents,
        primals,
        is_leaf=lambda leaf: leaf is None,
    )
    held = jax.tree.map(
        lambda tangent, primal: primal if tangent is None else None,
        tangents,
        primals,
        is_leaf=lambda leaf: leaf is None,
    )
    return moving, held


def _batch_first(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, all of whose results get the axis of any `vmap` over an argument in front.

    JAX takes it on trust that a function and its rule put that axis in the same places. Joining
    two arrays has this effect, and costs nothing if one is empty.
    """

    def call(*arguments: Any) -> Any:
        arrays = lax.stop_gradient(jax.tree.leaves(eqx.filter(arguments, eqx.is_array)))
        nothing = lax.concatenate([lax.slice(jnp.ravel(x), [0], [0]) != 0 for x in arrays], 0)
        return jax.tree.map(
            lambda x: lax.concatenate([x.ravel(), nothing.astype(x.dtype)], 0).reshape(x.shape),
            function(*arguments),
        )

    return call


def _as_now(function: Callable[..., Any]) -> Callable[..., Any]:
    """A derivative's rule is traced later, when what was known of the gaps is forgotten."""
    gaps = known_gaps.value

    def call(*arguments: Any) -> Any:
        with known_gaps(gaps):
            return function(*arguments)

    return call
