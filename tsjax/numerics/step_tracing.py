"""A time step taken apart, so that its loop does only the work that changes from step to step."""

import functools
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.core
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import JaxprEqn, Literal

from tsjax.numerics import vector_math

_ELEMENTARY = {"log": vector_math.log, "log1p": vector_math.log1p, "exp": vector_math.exp}
# Products with more terms than this are left to the linear algebra library.
_SMALL_PRODUCT = 1024


class _Kind(IntEnum):
    """What a value depends on."""

    CONSTANT = 0
    INVARIANT = 1  # on the traced values that the step closes over, such as parameters
    VARYING = 2  # on the step's arguments


class _Operation(NamedTuple):
    """A function to a list of results. Operands and results are positions in a list of values."""

    function: Callable[..., Sequence[Any]]
    operands: list[int]
    results: list[int]
    kind: _Kind


def hoist(step: Callable[..., Any], *examples: Any) -> tuple[Callable[..., Any], list[Array]]:
    """`(inner, invariants)` such that `inner(invariants, *arguments)` is `step(*arguments)`.

    The invariants are all that `step` computes from the traced values that it closes over, and
    `inner` closes over none. Logarithms and small matrix products become plain arithmetic.
    """
    traced, shapes = jax.make_jaxpr(step, return_shape=True)(*examples)
    program = _Program()
    arguments = [program.add(None, _Kind.VARYING) for _ in traced.jaxpr.invars]
    results = program.record(traced, arguments)
    kinds = program.kinds

    known = program.run(list(program.values), skip=_Kind.VARYING)
    in_loop = [i for x in program.operations if x.kind == _Kind.VARYING for i in x.operands]
    needed = sorted({i for i in in_loop + results if kinds[i] == _Kind.INVARIANT})

    def inner(invariants: Sequence[Array], *given: Any) -> Any:
        values = list(program.values)
        for i, value in zip(needed + arguments, jax.tree.leaves((invariants, given)), strict=True):
            values[i] = value
        values = program.run(values, skip=_Kind.INVARIANT)
        return jax.tree.structure(shapes).unflatten([jnp.asarray(values[i]) for i in results])

    # A trace may be replayed after the one that made it has ended: keep none of its tracers.
    program.values = [
        x if k == _Kind.CONSTANT else None for x, k in zip(program.values, kinds, strict=True)
    ]
    return inner, [known[i] for i in needed]


class _Program:
    """A traced function as one flat list of operations."""

    def __init__(self) -> None:
        self.values: list[Any] = []
        self.kinds: list[_Kind] = []
        self.operations: list[_Operation] = []

    def add(self, value: Any, kind: _Kind) -> int:
        """The position of a new value, which is None if it is yet to be computed."""
        self.values.append(value)
        self.kinds.append(kind)
        return len(self.values) - 1

    def record(self, traced: Any, arguments: list[int]) -> list[int]:
        """Append the equations of a closed jaxpr, and of those it calls; return its results."""
        jaxpr = traced.jaxpr
        places = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, value in zip(jaxpr.constvars, traced.consts, strict=True):
            is_traced = isinstance(value, jax.core.Tracer)
            places[variable] = self.add(value, _Kind.INVARIANT if is_traced else _Kind.CONSTANT)

        def place(atom: Any) -> int:
            return self.add(atom.val, _Kind.CONSTANT) if isinstance(atom, Literal) else places[atom]

        for equation in jaxpr.eqns:
            operands = [place(atom) for atom in equation.invars]
            results = self._record_equation(equation, operands)
            places.update(zip(equation.outvars, results, strict=True))
        return [place(atom) for atom in jaxpr.outvars]

    def _record_equation(self, equation: Any, operands: list[int]) -> list[int]:
        name = equation.primitive.name
        if name == "jit":
            return self.record(equation.params["jaxpr"], operands)
        in_loop = any(self.kinds[i] == _Kind.VARYING for i in operands)
        if (
            in_loop
            and name == "div"
            and jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.floating)
        ):
            # One division then serves the derivatives too, and that by a parameter leaves the loop.
            inverse = self._append(lambda x: [vector_math.reciprocal(jnp.asarray(x))], operands[1:])
            return self._append(lambda a, b: [lax.mul(a, b)], operands[:1] + inverse)
        faster = _faster(equation) if in_loop else None
        if faster is not None:
            return self._append(lambda *x: [faster(*x)], operands)
        return self._append(functools.partial(_bind, equation), operands, len(equation.outvars))

    def _append(
        self, function: Callable[..., Any], operands: list[int], count: int = 1
    ) -> list[int]:
        kind = max((self.kinds[i] for i in operands), default=_Kind.CONSTANT)
        results = [self.add(None, kind) for _ in range(count)]
        self.operations.append(_Operation(function, operands, results, kind))
        return results

    def run(self, values: list[Any], skip: _Kind) -> list[Any]:
        """`values`, with the results of the operations of every kind but one filled in."""
        for function, operands, results, kind in self.operations:
            if kind != skip:
                for i, value in zip(results, function(*(values[i] for i in operands)), strict=True):
                    values[i] = value
        return values


def _bind(equation: JaxprEqn, *operands: Any) -> Any:
    primitive = equation.primitive
    with equation.ctx.manager:
        found = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return found if primitive.multiple_results else [found]


def _faster(equation: Any) -> Callable[..., Array] | None:
    """An equivalent of the equation that suits a loop over lanes better, if there is one."""
    if equation.primitive.name != "dot_general":
        return _ELEMENTARY.get(equation.primitive.name)
    types = [atom.aval for atom in equation.invars]
    (summed, batch), result = equation.params["dimension_numbers"], equation.outvars[0].aval
    plain = not batch[0] and len(summed[0]) == 1 and all(x.dtype == result.dtype for x in types)
    small = plain and result.size * types[0].shape[summed[0][0]] <= _SMALL_PRODUCT
    return functools.partial(_product, summed[0][0], summed[1][0]) if small else None


def _product(left_axis: int, right_axis: int, left: Array, right: Array) -> Array:
    """`jnp.tensordot` over one axis of each, by multiplying and adding."""
    left, right = jnp.moveaxis(left, left_axis, 0), jnp.moveaxis(right, right_axis, 0)
    wide_left = left.reshape(*left.shape, *[1] * (right.ndim - 1))
    wide_right = right.reshape(len(right), *[1] * (left.ndim - 1), *right.shape[1:])
    return (wide_left * wide_right).sum(0, dtype=left.dtype)
