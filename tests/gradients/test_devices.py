"""Other devices and precisions. GPU code is lowered here, never run."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as tj
from tests.shared.cases import CASES
from tsjax.automatic.selection import Selection
from tsjax.models.methods import exog_keyword, param_template

ON_THREE_DEVICES = """
import jax, numpy as np, tsjax as tj
from tsjax.batching import executor
jax.config.update("jax_disable_most_optimizations", True)
used, run_chunk = set(), executor._Run.run_chunk
def recording(job, group, rows, device):
    used.add(device.id)
    run_chunk(job, group, rows, device)
executor._Run.run_chunk = recording
y = np.random.default_rng(0).normal(size=(1001, 30))
fit = tj.fit(tj.ARIMA((0, 0, 0)), y)
np.testing.assert_allclose([fit.params.mean, fit.params.sigma2], [y.mean(1), y.var(1)], atol=1e-9)
print(sorted(used))
"""


@pytest.mark.parametrize("name", [pytest.param(x, marks=pytest.mark.xdist_group(x)) for x in CASES])
def test_likelihood_gradient_and_fit_export_for_cuda_in_single_precision(name):
    case = CASES[name]
    columns = () if case.columns is None else (case.columns,)

    def everything(params, y, exog):
        gradient = jax.value_and_grad(case.model.loglik, allow_int=True)(
            params, y, **exog_keyword(exog)
        )
        # A search over structures runs on the host; its chosen model is what a device gets.
        found = (
            None if isinstance(case.model, Selection) else tj.fit(case.model, y, exog=exog).params
        )
        return [leaf for leaf in jax.tree.leaves((gradient, found)) if leaf.dtype.kind == "f"]

    def single(shape):
        return jax.ShapeDtypeStruct(shape, "float32")

    template = param_template(case.model, columns, case.n_exog)
    leaves, structure = jax.tree.flatten(template)
    exog = single((80, case.n_exog)) if case.n_exog else None
    with jax.enable_x64(False):
        flat = jax.jit(lambda leaves, *data: everything(structure.unflatten(leaves), *data))
        exported = jax.export.export(flat, platforms=["cuda"])(
            [single(leaf.shape) if leaf.dtype.kind == "f" else leaf for leaf in leaves],
            single((80, *columns)),
            exog,
        )
    assert {aval.dtype for aval in exported.out_avals} == {np.dtype("float32")}
    targets = set(re.findall(r"custom_call @(\w+)", exported.mlir_module()))
    assert not [target for target in targets if re.search("lapack|callback|cpu", target)]


def test_a_panel_spreads_over_devices_that_do_not_divide_it():
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "3"}
    command = [sys.executable, "-c", ON_THREE_DEVICES]
    output = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert output.stdout.strip() == "[0, 1, 2]", output.stderr


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (tj.ARIMA((0, 1, 1), (0, 1, 1), 12), "air_passengers"),
        (tj.ETS("MAM", 12), "air_passengers"),
        (tj.GARCH(), "dem2gbp"),
    ],
    ids=["airline", "ets", "garch"],
)
def test_single_precision_fits_converge(model, data):
    y = tj.datasets.load(data)
    with jax.enable_x64(False):
        fit = jax.jit(lambda y: tj.fit(model, y))(y.astype("float32"))
    assert fit.loglik.dtype == np.float32 and fit.status in (
        tj.Status.CONVERGED,
        tj.Status.BOUNDARY,
    )
    assert_allclose(fit.loglik, tj.fit(model, y).loglik, atol=0.01)
