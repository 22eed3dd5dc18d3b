"""Complex exponential smoothing, against statsforecast and its defining equation."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as tj
from tsjax.models.ces import recursion

PEER = json.loads((Path(__file__).parents[1] / "fixtures/peer_methods.json").read_text())["ces"]
AIR, NILE = tj.datasets.load("air_passengers"), tj.datasets.load("nile")


@pytest.mark.parametrize("kind", "NPF")
def test_forecasts_from_statsforecasts_states_are_its_own(kind):
    peer = PEER["nile" if kind == "N" else "air_passengers"][kind]
    weights = (peer["par"].get(x) for x in ("alpha_0", "alpha_1", "beta_0", "beta_1"))
    states = np.array(peer["last_states"]).T
    state = recursion.State(*states[:2, -1], *states[2:])
    found = recursion.path(tj.CESParams(*weights, None, None, None), state, np.zeros(14))
    assert_allclose(found, peer["mean"], rtol=1e-6)


def test_the_filter_smooths_a_complex_number_and_variances_are_those_of_the_paths():
    model, params = tj.CES(), tj.CESParams(1.3, 0.99, None, None, 1100.0, None, 4.0)
    y = np.where(np.isin(np.arange(100), [30, 99]), np.nan, NILE)
    alpha, smoothed, means = 1.3 + 0.99j, 1100 + 1100j / 1.3, []
    for value in y:
        means.append(smoothed.real)
        error = np.nan_to_num(value - smoothed.real)
        smoothed = alpha * (smoothed.real + error + 1j * error) + (1 + 1j - alpha) * smoothed
    assert_allclose(model.filter(params, y).mean, means)
    paths = jax.vmap(lambda shocks: model.extend(params, y[:-1], shocks))(np.eye(6, 5))
    forecast = model.forecast(params, y, 4)
    assert_allclose(forecast.mean, paths[-1, 1:])
    assert_allclose(forecast.variance, ((paths[:-1] - paths[-1:]) ** 2).sum(0)[1:])


@pytest.mark.parametrize(("model", "kind"), [(tj.CES(12), "F"), (tj.CES(12, "partial"), "P")])
def test_fits_are_as_close_as_statsforecasts(model, kind):
    fit, peer = tj.fit(model, AIR), PEER["air_passengers"][kind]
    assert fit.status in (tj.Status.CONVERGED, tj.Status.BOUNDARY)
    assert fit.params.sigma2 <= peer["mse"]
    if kind == "F":  # its partial model stops at a worse fit, whose season lags behind the data's
        assert_allclose(fit.forecast(14).mean, peer["mean"], rtol=0.05)
