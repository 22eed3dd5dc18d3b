"""A time step taken apart, so that its loop does only the work that changes from step to step."""

import functools
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.core
import jax.numpy as jnp
from jax import Array
from jax.extend.core import JaxprEqn, Literal

from tsjax.numerics import vector_math

# Products with more terms than this are left to the linear algebra library.
_SMALL_PRODUCT = 1024


class _Kind(IntEnum):
    """What a value depends on."""

    CONSTANT = 0
    INVARIANT = 1  # on the traced values that the step closes over, such as parameters
    VARYING = 2  # on the step's arguments


class _Operation(NamedTuple):
    """One equation, whose operands and results are positions in a list of values."""

    equation: JaxprEqn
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
            if equation.primitive.name == "jit":
                results = self.record(equation.params["jaxpr"], operands)
            else:
                kind = max((self.kinds[i] for i in operands), default=_Kind.CONSTANT)
                results = [self.add(None, kind) for _ in equation.outvars]
                self.operations.append(_Operation(equation, operands, results, kind))
            places.update(zip(equation.outvars, results, strict=True))
        return [place(atom) for atom in jaxpr.outvars]

    def run(self, values: list[Any], skip: _Kind) -> list[Any]:
        """`values`, with the results of the operations of every kind but one filled in."""
        for equation, operands, results, kind in self.operations:
            if kind == skip:
                continue
            apply = (kind == _Kind.VARYING and _faster(equation)) or functools.partial(
                _bind, equation
            )
            found = apply(*(values[i] for i in operands))
            found = found if equation.primitive.multiple_results else [found]
            for i, value in zip(results, found, strict=True):
                values[i] = value
        return values


def _bind(equation: JaxprEqn, *operands: Any) -> Any:
    primitive = equation.primitive
    with equation.ctx.manager:
        return primitive.bind(*operands, **primitive.get_bind_params(equation.params))


def _faster(equation: Any) -> Callable[..., Array] | None:
    """An equivalent of the equation that suits a loop over lanes better, if there is one."""
    name, types = equation.primitive.name, [atom.aval for atom in equation.invars]
    if name not in ("log", "log1p", "dot_general"):
        return None
    if name != "dot_general":
        return vector_math.log if name == "log" else vector_math.log1p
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
