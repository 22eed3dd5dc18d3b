"""Rules for derivatives that still hold inside a scan that is differentiated twice.

JAX 0.10 drops a `custom_jvp`'s rule when it moves what is invariant out of a scan, and then
differentiates the function as written. Ours are kernels, or ignore their inputs. So there the
result also passes through an identity primitive, which carries the rule and cannot be dropped.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Rule = Callable[[Any, Any], tuple[Any, Any]]

_RULES_GET_LOST = jax.__version_info__ < (0, 12)


def with_rule(function: Callable[..., Any], rule: Rule) -> Callable[..., Any]:
    """`function`, of any pytrees and with float results, whose derivatives follow `rule`.

    `rule(primals, tangents)` is as for `custom_jvp`, but a leaf without a tangent gets None.
    """
    ruled = eqx.filter_custom_jvp(_carrying(function, rule) if _RULES_GET_LOST else function)
    ruled.def_jvp(rule)
    return ruled


def _carrying(function: Callable[..., Any], rule: Rule) -> Callable[..., Any]:
    def body(*arguments: Any) -> Any:
        arrays, constants = eqx.partition(arguments, eqx.is_array)
        inputs, structure = jax.tree.flatten(arrays)
        values, results = jax.tree.flatten(
            function(*eqx.combine(lax.stop_gradient(arrays), constants))
        )

        def changes(inputs: list[Any], tangents: list[Any]) -> list[Any]:
            primals = eqx.combine(structure.unflatten(inputs), constants)
            return jax.tree.leaves(rule(primals, structure.unflatten(tangents))[1])

        return results.unflatten(_carry.bind(*values, *inputs, count=len(values), changes=changes))

    return body


def _jvp(primals: Any, tangents: Any, *, count: int, changes: Any) -> tuple[Any, Any]:
    given = [None if isinstance(x, ad.Zero) else x for x in tangents[count:]]
    moved = changes(primals[count:], given) if jax.tree.leaves(given) else tangents[:count]
    return _carry.bind(*primals, count=count, changes=changes), moved


def _batch(operands: Any, axes: Any, *, count: int, changes: Any) -> tuple[Any, Any]:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    values = [
        lax.broadcast(x, (size,)) if axis is None else jax.numpy.moveaxis(x, axis, 0)
        for x, axis in zip(operands[:count], axes, strict=False)
    ]

    def of_batch(inputs: Any, tangents: Any) -> Any:
        in_axes = (list(axes[count:]),) * 2
        return jax.vmap(changes, in_axes, axis_size=size)(list(inputs), tangents)

    return _carry.bind(*values, *operands[count:], count=count, changes=of_batch), [0] * count


def _values(*operands: Any, count: int, **_: Any) -> Any:
    return operands[:count]


# Its operands are `count` values, which it returns, and then the inputs that they came from.
_carry = Primitive("tsjax_rule")
if _RULES_GET_LOST:
    _carry.multiple_results = True
    _carry.def_impl(_values)
    _carry.def_abstract_eval(_values)
    mlir.register_lowering(_carry, lambda _context, *operands, **more: _values(*operands, **more))
    ad.primitive_jvps[_carry] = _jvp
    batching.primitive_batchers[_carry] = _batch
