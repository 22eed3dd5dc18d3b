"""A wrapper's fit, run by the tuned problem of the model inside it."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
from jax import Array

from tsjax.models.problem import Problem


class NestedProblem(Problem):
    """`to_inner(y, exog)` gives the inner model's data, and the constant by which the wrapper's
    objective exceeds the inner one. `from_inner` makes the wrapper's parameters.
    """

    inner: Problem
    to_inner: Callable[..., tuple[Array, Array | None, Array | float]] = eqx.field(static=True)
    from_inner: Callable[[Any], Any] = eqx.field(static=True)

    def prepare(self, y: Array, exog: Any) -> tuple[Any, Array]:
        y, exog, offset = self.to_inner(y, exog)
        data, points = self.inner.prepare(y, exog)
        return (data, offset), points

    def evaluate(self, point: Array, data: Any) -> tuple[Array, Any]:
        value, aux = self.inner.evaluate(point, data[0])
        return value + data[1], aux

    def objective(self, point: Array, data: Any) -> Array:
        return self.evaluate(point, data)[0]

    def finish(self, point: Array, aux: Any, data: Any) -> Any:
        return self.from_inner(self.inner.finish(point, aux, data[0]))

    def settled(self, point: Array, attempt: Array, data: Any) -> Array:
        return self.inner.settled(point, attempt, data[0])
