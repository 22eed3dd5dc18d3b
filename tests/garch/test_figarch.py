import jax
import numpy as np
import pytest
from arch import arch_model
from arch.univariate import FIGARCH, ConstantMean
from numpy.testing import assert_allclose

import tsjax as tj
from tests.garch.reference import RETURNS, make_params
from tsjax.models.garch.objective import VolatilityObjective
from tsjax.numerics.trees import flatten

WEIGHTS = {"mean": 0.01, "omega": 0.02, "phi": [0.2], "d": 0.4, "beta": [0.45]}


@pytest.mark.parametrize(("p", "q"), [(1, 1), (0, 0)])
def test_the_likelihood_and_forecasts_equal_those_of_arch(p, q):
    # At any other mean, arch's forecasts start from another backcast than its likelihood does.
    fields = {**WEIGHTS, "mean": RETURNS[:600].mean(), "phi": [0.2] * p, "beta": [0.45] * q}
    model, params = tj.FIGARCH(p, q, presample="backcast"), make_params(**fields, alpha=[])
    y = RETURNS[:600]  # shorter than the truncation, so that the presample counts in forecasts too
    peer = ConstantMean(y, volatility=FIGARCH(p, q)).fix(np.hstack(list(fields.values())))
    assert_allclose(model.loglik(params, y), peer.loglikelihood, rtol=1e-11)
    expected = peer.forecast(horizon=5).residual_variance.to_numpy()[-1]
    assert_allclose(model.forecast_variance(params, y, 5), expected, rtol=1e-10)


def test_gaps_and_a_later_start_equal_a_plain_loop_in_value_and_gradient():
    y, model = RETURNS[:120].copy(), tj.FIGARCH(truncation=30)
    y[[0, 1, 7, *range(50, 75), 119]] = np.nan
    params = make_params(**WEIGHTS, alpha=[])

    def plain(d):
        fractional = np.cumprod([1, *((np.arange(30) - d) / np.arange(1, 31))])
        weights = -np.convolve(np.convolve(fractional, [1, -0.2]), 0.45 ** np.arange(31))[1:31]
        squares, total = [np.nanmean((y - 0.01) ** 2)] * 30, 0
        for error in y[2:] - 0.01:
            variance = 0.02 / 0.55 + weights @ squares[:-31:-1]
            squares.append(variance if np.isnan(error) else error**2)
            total -= np.nan_to_num(np.log(2 * np.pi * variance) + error**2 / variance) / 2
        return total

    value, gradient = jax.jit(jax.value_and_grad(model.loglik))(params, y)
    assert_allclose(value, plain(0.4), rtol=1e-11)
    assert_allclose(gradient.d, (plain(0.40001) - plain(0.39999)) / 2e-5, rtol=1e-6)


def test_the_search_has_the_exact_likelihood_at_any_memory_and_beyond_the_truncation():
    y, model = RETURNS[:1100].copy(), tj.FIGARCH(in_mean="volatility", truncation=400)
    y[[3, *range(390, 410), 1099]] = np.nan

    search = jax.jit(jax.value_and_grad(lambda x: model.objective.loglik(x, y, None, None)))
    public = jax.jit(jax.value_and_grad(lambda x: model.loglik(x, y)))
    for d in (0.01, 0.4, 0.99):
        own = {"d": d, "phi": [(1 - d) / 4], "beta": [0.9 * d]}
        params = make_params(**WEIGHTS | own, alpha=[], premium=0.1)
        assert_allclose(flatten(search(params))[0], flatten(public(params))[0], rtol=1e-8)


def test_the_end_of_the_filter_is_that_of_stepping_through_every_lag():
    y, model = RETURNS[:90].copy(), tj.FIGARCH(in_mean="variance", truncation=120)
    y[[0, 40, 89]] = np.nan
    params = make_params(**WEIGHTS, alpha=[], premium=0.5)
    found, stepped = (
        flatten(jax.jit(objective.end_of_filter)(params, y, None))[0]
        for objective in (model.objective, VolatilityObjective(model))
    )
    assert_allclose(found, stepped, rtol=1e-8)


def test_a_fit_of_raw_returns_equals_that_of_arch_in_percent():
    fit = tj.fit(tj.FIGARCH(presample="backcast"), RETURNS / 100)
    peer = arch_model(RETURNS, vol="FIGARCH").fit(disp="off")
    assert_allclose(fit.loglik - len(RETURNS) * np.log(100), peer.loglikelihood, atol=1e-3)
    assert_allclose(fit.params.d, peer.params["d"], atol=2e-3)


@pytest.mark.parametrize(
    "arguments", [{"p": 2}, {"q": 2}, {"truncation": 1}, {"truncation": 10**9}]
)
def test_bad_specifications_are_named(arguments):
    with pytest.raises(ValueError, match=f"^{next(iter(arguments))} "):
        tj.FIGARCH(**arguments)
