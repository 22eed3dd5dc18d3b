"""The kernels' values and hand-written gradients, against autodiff of the plain filters."""

import dataclasses
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as tj
from tsjax.models.arima.padded import PaddedARIMA
from tsjax.models.sample import Sample
from tsjax.numerics.gaps import known_gaps

MIXED = tj.ARIMA((2, 1, 1), (1, 1, 1), period=4)
LONG = tj.ARIMA((1, 1, 1), (1, 1, 1), period=12)
AIRLINE = tj.ARIMA((0, 1, 1), (0, 1, 1), period=12)
LENGTH = 60


def panel(model, lanes, missing):
    """Parameters, series with later starts and `missing` gaps each, regressors and weights."""
    rng = np.random.default_rng(0)
    lags = [rng.uniform(-0.8, 0.8, (lanes, k)) / max(k, 1) for k in model._orders]
    params = tj.ARIMAParams(*lags, rng.uniform(1, 2, lanes), beta=rng.normal(size=(lanes, 2)))
    y = rng.normal(size=(lanes, LENGTH)).cumsum(1)
    y[rng.random(y.shape).argsort(1) < missing] = np.nan
    y[np.arange(LENGTH)[None] < np.arange(lanes)[:, None] % 5] = np.nan
    weights = rng.uniform(size=y.shape) * (rng.random(y.shape) > 0.1)
    return params, y, rng.normal(size=(lanes, LENGTH, 2)), weights


def assert_same_derivatives(found, expected, arguments, gaps, argnums=(0, 1, 2)):
    with known_gaps(gaps):
        results = [
            jax.jit(jax.vmap(jax.value_and_grad(function, argnums)))(*arguments)
            for function in (found, expected)
        ]
    for ours, theirs in zip(*map(jax.tree.leaves, results), strict=True):
        assert np.isfinite(ours).all()
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    ("model", "lanes", "missing", "weighted"),
    [
        pytest.param(MIXED, 32, 0, True, id="complete"),
        pytest.param(MIXED, 32, 20, True, id="many gaps"),
        pytest.param(LONG, 32, 5, False, id="few gaps"),
        pytest.param(AIRLINE, 1, 4, True, id="one series"),
        pytest.param(tj.ARIMA((7, 0, 2), (0, 0, 1), 15, False), 2, 0, False, id="long orders"),
    ],
)
def test_the_kernels_equal_autodiff_of_the_plain_filters(model, lanes, missing, weighted):
    params, y, exog, weights = panel(model, lanes, missing)
    if missing == 20:
        y[0, 1::4] = np.nan  # a season that is never observed
    if model is LONG:  # the slope is pinned down by values that are two seasons apart
        y[0] = np.where(np.arange(LENGTH) // 12 == 1, np.nan, np.sin(np.arange(LENGTH)))
    arguments = params, y, exog, weights if weighted else None
    objective = model.objective
    assert_same_derivatives(objective.loglik, objective.exact_loglik, arguments, missing > 0)


@pytest.mark.parametrize("missing", [0, 3])
def test_the_plain_search_of_padded_models_minimises_their_likelihood(missing):
    widest, rng = tj.ARIMA((2, 1, 2), (1, 1, 1), period=12), np.random.default_rng(1)
    y = panel(widest, 32, missing)[1]
    # No lane has the highest orders, so the kernels stop short of their last rows.
    structure = rng.integers(0, [2, 2, 2, 2, 2, 2, 1], (32, 7)).astype(np.int8)
    structure[:, 6] = structure[:, 1] + structure[:, 4] < 2

    def by_search(point, structure, y, exog):
        objective = PaddedARIMA(widest, structure).objective
        return objective.evaluate(point, objective.prepare(Sample(y, exog))[0])[0]

    def by_filter(point, structure, y, exog):
        model = PaddedARIMA(widest, structure)
        data = model.objective.prepare(Sample(y, exog))[0]
        sigma2 = jax.lax.stop_gradient(model.objective.evaluate(point, data)[1])
        params = model._masked(model.objective.finish(point, sigma2, data))
        return -model.loglik_terms(params, y, exog=exog).sum() / model.requirements.nobs(y)

    arguments = rng.uniform(-0.7, 0.7, (32, 7)), structure, y, None
    assert_same_derivatives(by_search, by_filter, arguments, missing > 0, 0)


def test_the_public_likelihood_has_derivatives_of_any_order_in_both_modes():
    model = tj.ARIMA((0, 0, 1), constant=False)
    params, y, exog, _ = jax.tree.map(lambda x: x[0], panel(model, 1, 3))

    def along(loglik):
        def of(x):
            moved = dataclasses.replace(params, ma=params.ma + x, sigma2=params.sigma2 + x)
            return loglik(moved, (1 + x) * jnp.nan_to_num(y) + 0 * y, exog=exog)

        return of

    public = along(model.loglik)
    plain = along(lambda *given, exog: model.loglik_terms(*given, exog=exog).sum())
    with known_gaps(True):
        third = jax.jit(jax.jacfwd(jax.grad(jax.grad(public))))(0.0)
        assert jax.jit(jax.jacfwd(public))(0.0) == pytest.approx(jax.jit(jax.jacfwd(plain))(0.0))
        assert third == pytest.approx(jax.jit(jax.jacfwd(jax.jacfwd(jax.jacfwd(plain))))(0.0))


def test_on_a_gpu_every_loop_of_the_kernels_has_a_constant_bound():
    params, y, exog, _ = panel(LONG, 32, 0)
    gradient = jax.jit(jax.vmap(jax.grad(lambda *data: LONG.objective.loglik(*data, None))))
    text = gradient.trace(params, y, exog).lower(lowering_platforms=("cuda",)).as_text()
    conditions = re.findall(r"cond \{\n(.*?)\} do", text, re.DOTALL)
    assert len(conditions) > 10 and all("stablehlo.constant" in x for x in conditions)


def test_a_long_horizon_has_the_variances_of_its_formula():
    model, steps = tj.ARIMA((0, 1, 1)), np.arange(200_000)
    params = tj.ARIMAParams(*(np.array(x, float) for x in ([], [-0.4], [], [], 2.0)))
    forecast = model.forecast(params, np.sin(np.arange(100.0)), len(steps), level=())
    assert_allclose(forecast.variance, 2 * (1 + 0.6**2 * steps))
