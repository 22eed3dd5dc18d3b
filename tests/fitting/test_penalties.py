"""A penalty's program is reused only while the penalty computes the same thing."""

import jax
import numpy as np

from tsjax.fitting.penalties import by_computation

TEMPLATE = {"a": jax.ShapeDtypeStruct((500,), "float64"), "b": jax.ShapeDtypeStruct((), "float64")}


def test_penalties_are_equal_only_if_they_read_the_same_values():
    settings = {"strength": 1.0, "target": np.zeros(500)}

    def penalty(params):
        return settings["strength"] * ((params["a"] - settings["target"]) ** 2).sum()

    first = by_computation(penalty, TEMPLATE)
    assert first == by_computation(lambda params: penalty(params), TEMPLATE)
    settings["strength"] = 1.0 + 1e-15
    second = by_computation(penalty, TEMPLATE)
    settings["target"] = np.where(np.arange(500) == 250, 1e-9, 0)
    assert len({first, second, by_computation(penalty, TEMPLATE)}) == 3
