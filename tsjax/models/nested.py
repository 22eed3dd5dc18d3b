"""A fit that is run by the tuned objective of another model."""

import abc
from typing import Any

from jax import Array

from tsjax.models.objective import Objective
from tsjax.models.sample import Sample


class NestedObjective(Objective, abc.ABC):
    """The search of an `inner` objective, on data that are derived from this model's."""

    def __init__(self, model: Any, inner: Objective) -> None:
        super().__init__(model)
        self.inner = inner

    @abc.abstractmethod
    def to_inner(self, y: Array, exog: Array | None, /) -> tuple[Array, Array | None, Array]:
        """The inner model's data, and the constant by which this objective exceeds that one."""

    @abc.abstractmethod
    def from_inner(self, params: Any, /) -> Any:
        """This model's parameters, from the inner one's."""

    def prepare(self, sample: Sample, /) -> tuple[Any, Array]:
        y, exog, offset = self.to_inner(sample.y, sample.exog)
        data, points = self.inner.prepare(Sample(y, exog))
        return (data, offset), points

    def evaluate(self, point: Array, data: Any, /) -> tuple[Array, Any]:
        value, aux = self.inner.evaluate(point, data[0])
        return value + data[1], aux

    def finish(self, point: Array, aux: Any, data: Any, /) -> Any:
        return self.from_inner(self.inner.finish(point, aux, data[0]))

    def settled(self, point: Array, attempt: Array, data: Any, /) -> Array:
        return self.inner.settled(point, attempt, data[0])
