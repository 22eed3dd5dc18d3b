import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tsjax.numerics import lanes

ROWS = np.arange(21.0).reshape(7, 3)


def running_total(rows, count, reverse=False):
    def step(total, row):
        return total / 2 + row, total

    return lanes.lane_scan(step, jnp.ones(3), rows, count, reverse=reverse, fill=-1)


def test_on_an_accelerator_the_loop_has_a_constant_bound():
    exported = jax.export.export(jax.jit(running_total), platforms=["cuda"])(ROWS, np.int32(4))
    text = exported.mlir_module()
    (condition,) = re.findall(r"cond \{(.*?)\} do", text, re.DOTALL)
    bound = re.search(r"compare +LT, %\w+, (%\w+)", condition)[1]
    assert f"{bound} = stablehlo.constant dense<7>" in text
    assert "xla_cpu" not in text


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("branch", ["cpu", "default"])
def test_each_platform_visits_only_the_first_rows(monkeypatch, branch, reverse):
    monkeypatch.setattr(lanes.lax, "platform_dependent", lambda *x, **ways: ways[branch](*x))
    total, expected = np.ones(3), np.full((7, 3), -1.0)
    for index in range(4)[:: -1 if reverse else 1]:
        expected[index], total = total, total / 2 + ROWS[index]
    found = jax.jit(lambda *x: running_total(*x, reverse))(ROWS, np.int32(4))
    assert_allclose(found[0], total)
    assert_allclose(found[1], expected)
