import jax
import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose

import tsjax as tj
from tests.garch.reference import RETURNS, make_params, simulate_garch

# Fiorentini, Calzolari and Panattoni (1996): mean, omega, alpha and beta.
BENCHMARK = [-0.00619041, 0.0107614, 0.153134, 0.805974]
SANDWICH_ERRORS = [0.00918935, 0.00649319, 0.0535317, 0.0724614]


def flat(params):
    return np.hstack(jax.tree.leaves(params))


def test_the_dem_gbp_benchmark():
    fit = tj.fit(tj.GARCH(), RETURNS)
    assert fit.status == tj.Status.CONVERGED
    assert_allclose(flat(fit.params), BENCHMARK, rtol=5e-6)
    assert_allclose(fit.loglik, -1106.608, atol=5e-4)
    assert_allclose(flat(fit.stderr), SANDWICH_ERRORS, rtol=1e-5)


@pytest.mark.parametrize("scale", [1e-9, 1e-2, 1e9])
def test_raw_returns_need_no_rescaling(scale):
    fit = tj.fit(tj.GARCH(), scale * RETURNS)
    assert_allclose(flat(fit.params) / [scale, scale**2, 1, 1], BENCHMARK, rtol=5e-6)


@pytest.mark.parametrize(("variant", "dist"), [(tj.EGARCH, "t"), (tj.APARCH, "normal")])
def test_fits_of_raw_returns_equal_those_of_arch_in_percent(variant, dist):
    model = variant(dist=dist, presample="backcast")
    fit = tj.fit(model, RETURNS / 100)
    peer = arch_model(RETURNS, vol=variant.__name__, o=1, dist=dist).fit(disp="off")
    assert fit.status == tj.Status.CONVERGED
    assert_allclose(fit.loglik - len(RETURNS) * np.log(100), peer.loglikelihood, atol=1e-3)
    assert_allclose(model.loglik(fit.params, RETURNS / 100), fit.loglik, rtol=1e-11)
    assert_allclose(fit.params.gamma, peer.params["gamma[1]"], atol=1e-3)


def test_an_arma_mean_and_regressors_are_recovered_jointly():
    model = tj.GARCH(mean=tj.ARIMA((1, 0, 1)), variance_exog=(1,))
    mean = {"mean": 3.0, "ar": [0.7], "ma": [0.3], "sar": [], "sma": [], "mean_coefs": [0.02]}
    truth = make_params(**mean, omega=0.5, alpha=[0.15], beta=[0.6], variance_coefs=[50.0])
    rng = np.random.default_rng(0)
    exog = np.column_stack([100 * rng.normal(size=4000), 0.01 * rng.exponential(size=4000)])
    fit = tj.fit(
        model, np.asarray(model.simulate(truth, jax.random.key(0), 4000, exog=exog)), exog=exog
    )
    assert fit.status == tj.Status.CONVERGED
    assert (np.abs(flat(fit.params) - flat(truth)) < 3.5 * flat(fit.stderr)).all()
    assert_allclose(fit.unconditional_variance(), np.nanvar(fit.residuals), rtol=0.05)


def test_held_values_leave_the_rest_inside_the_domain():
    model = tj.GJRGARCH()
    symmetric = tj.fit(model, RETURNS, fixed={"gamma": 0.0})
    assert_allclose(symmetric.loglik, -1106.608, atol=5e-4)
    crowded = tj.fit(model, RETURNS, fixed={"gamma": 1.6})
    assert crowded.params.alpha[0] + 0.8 + crowded.params.beta[0] < 1
    assert crowded.ok


def test_a_panel_keeps_up_with_arch_where_optima_are_many_and_flags_bad_series():
    panel = simulate_garch(np.random.default_rng(4), 16, 250, 0.04, 0.6)
    panel[0], panel[1], panel[2, :-5] = 1, np.arange(250) == 7, np.nan
    panel[3] *= 1.03 ** np.arange(250)
    with pytest.warns(tj.FitWarning):
        fit = tj.fit(tj.GARCH(presample="backcast"), panel)
    bad = [tj.Status.DEGENERATE, tj.Status.DEGENERATE, tj.Status.TOO_SHORT, tj.Status.BOUNDARY]
    assert fit.status[:4].tolist() == bad
    assert 0.999 < fit.persistence()[3] < 1
    peers = np.array([arch_model(y).fit(disp="off").loglikelihood for y in panel[4:]])
    assert (fit.loglik[4:] > peers - 1e-3).all()
    assert fit.volatility().shape == panel.shape


@pytest.mark.parametrize(
    ("model", "y", "exog", "message"),
    [
        (tj.GARCH(), np.ones(20), None, "undefined"),
        (tj.EGARCH(mean="zero"), np.zeros(50), None, "undefined"),
        (tj.GARCH(), RETURNS[:5], None, "at least 10"),
        (tj.GARCH(), RETURNS, 2 * RETURNS + 1, "explain it exactly"),
        (tj.GARCH(), RETURNS, np.ones_like(RETURNS), "constant or collinear"),
        (tj.GARCH(variance_exog=(0,)), RETURNS, RETURNS[::-1], "regressor 0 has negative"),
        (tj.GARCH(variance_exog=(0,)), RETURNS, None, "no exog was given"),
        (tj.GARCH(variance_exog=(1,)), RETURNS, RETURNS**2, "exog has only 1"),
        (tj.GARCH(mean_exog=()), RETURNS, RETURNS**2, "neither"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused_by_cause(model, y, exog, message):
    with pytest.raises(ValueError, match=message):
        tj.fit(model, y, exog=exog)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p": 0}, "ARCH terms"),
        ({"q": -1}, "lagged variances"),
        ({"dist": "cauchy"}, "dist must be"),
        ({"mean": "AR"}, "mean must be"),
        ({"mean": tj.ARIMA((0, 1, 1))}, "differences"),
        ({"presample": 1.0}, "presample must be"),
        ({"variance_exog": ["vix"]}, "column of exog"),
        ({"variance_exog": [0, 0]}, "twice"),
    ],
)
def test_bad_specifications_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        tj.GARCH(**arguments)
