from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy import signal
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen
from statsmodels.tsa.arima_process import ArmaProcess
from statsmodels.tsa.stattools import innovations_algo

import tsjax as tj
from tests.stats.describing_data import AIR, HURON, LYNX, close
from tsjax.stats import ARMAProcess

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")

PROCESS = ARMAProcess([1.0, -0.5], [0.4, 0.2, -0.1], sigma2=2)
REFERENCE = ArmaProcess([1, -1.0, 0.5], [1, 0.4, 0.2, -0.1])


def test_worked_yule_walker_coefficients():
    assert tj.stats.durbin_levinson([1, 0.849, 0.519]).ar.round(3).tolist() == [1.463, -0.723]


def test_worked_forecasts_of_an_ar1():
    process = ARMAProcess(0.7, intercept=3)
    assert np.round([process.mean, *process.interval(95)], 2).tolist() == [10, 7.26, 12.74]
    none = np.zeros(0)
    params = tj.ARIMAParams(process.ar, none, none, none, process.sigma2, process.mean)
    forecast = tj.ARIMA((1, 0, 0)).forecast(params, np.array([9.0, 7.16]), 1, level=95)
    found = np.ravel([forecast.mean, forecast.lower[95], forecast.upper[95]])
    assert found.round(2).tolist() == [8.01, 6.05, 9.97]


def test_worked_common_factor():
    process = ARMAProcess(0.2, [-1.1, 0.18], mean=5)
    np.testing.assert_allclose(process.common_factors(), [0.2])
    reduced = process.reduced()
    assert reduced.ar.shape == (0,) and reduced.mean == 5
    close(reduced.ma, [-0.9])
    assert PROCESS.common_factors().size == 0
    assert ARMAProcess(0.5, -0.45).reduced(0.1).ma.size == 0
    panel = ARMAProcess([[0.2], [0.5]], [-1.1, 0.18]).reduced()
    close(np.c_[panel.ar, panel.ma], [[0, -0.9, 0], [0.5, -1.1, 0.18]])


def test_theory_matches_statsmodels():
    close(PROCESS.autocovariance(8), 2 * REFERENCE.acovf(9))
    close(PROCESS.variance, 2 * REFERENCE.acovf(1)[0])
    close(PROCESS.acf(8), REFERENCE.acf(9))
    close(PROCESS.pacf(8), REFERENCE.pacf(9))
    close(PROCESS.psi_weights(8), REFERENCE.arma2ma(9))
    close(PROCESS.pi_weights(8), REFERENCE.arma2ar(9))
    for ours, theirs in (
        (PROCESS.ar_roots, REFERENCE.arroots),
        (PROCESS.ma_roots, REFERENCE.maroots),
    ):
        np.testing.assert_allclose(np.sort_complex(ours), np.sort_complex(theirs))


def test_the_spectral_density_is_the_transform_of_the_autocovariances():
    density = PROCESS.spectral_density(np.arange(256) / 256)
    close(np.fft.ifft(density).real[:9], PROCESS.autocovariance(8))


def test_white_noise():
    noise = ARMAProcess(sigma2=3)
    close(noise.autocovariance(2), [3, 0, 0])
    assert noise.is_stationary and noise.ar_roots.shape == (0,) and noise.spectral_density(0.1) == 3


def test_unit_roots_are_not_stationary_despite_rounding():
    stable = np.linspace(-0.95, 0.95, 39)
    assert not ARMAProcess(np.c_[1 + stable, -stable]).is_stationary.any()
    assert ARMAProcess(np.c_[0.9999 + stable, -0.9999 * stable]).is_stationary.all()
    assert not ARMAProcess(ma=[-1.1, 0.1]).is_invertible
    with pytest.warns(tj.stats.StatsWarning, match="1 of 2 .* not stationary"):
        close(ARMAProcess([[0.5], [1.0]]).variance, [4 / 3, np.nan])


def test_theory_is_differentiable():
    slope = jax.jit(jax.vmap(jax.grad(lambda phi: ARMAProcess(phi).variance)))(np.array([0.5, 0.8]))
    close(slope, [2 * phi / (1 - phi**2) ** 2 for phi in (0.5, 0.8)])


def fit_at(model, y, **params):
    """What the statistics read from a fit, without the cost of a search."""
    absent = {name: np.zeros((len(y), 0)) for name in ("ar", "ma", "sar", "sma")}
    params = absent | {name: np.array(value) for name, value in params.items()}
    params = tj.ARIMAParams(sigma2=np.ones(len(y)), **params)
    return SimpleNamespace(model=model, params=params, y=y, exog=None)


def test_the_process_of_a_panel_of_seasonal_fits():
    model = tj.ARIMA((1, 0, 0), (1, 1, 0), 3, constant=True)
    fit = fit_at(model, [AIR, AIR], ar=[[0.5], [0.1]], sar=[[0.4], [0.2]], mean=[1.0, 2.0])
    process = ARMAProcess.from_fit(fit)
    close(process.ar, [[0.5, 0, 0.4, -0.2], [0.1, 0, 0.2, -0.02]])
    close(process.mean, [3, 6])
    close(process.psi_weights(3)[1], process[1].psi_weights(3))
    with pytest.raises(ValueError, match="one ordinary difference"):
        tj.stats.beveridge_nelson(fit)


def test_beveridge_nelson_of_a_fit_is_its_long_run_forecast():
    fit = tj.fit(tj.ARIMA((1, 1, 0), constant=True), HURON)
    expected = fit.forecast(40).mean[-1] - 40 * fit.params.mean
    close(tj.stats.beveridge_nelson(fit).trend[-1], expected)
    panel = fit_at(fit.model, [HURON, HURON[:60]], ar=[[0.5], [0.2]], mean=[0.0, 1.0])
    last = np.diff(HURON)[[-1, 58]] - [0, 1]
    close(tj.stats.beveridge_nelson(panel).cycle[:, -1], [-1, -0.25] * last)


def test_the_two_prediction_algorithms():
    gamma = PROCESS.autocovariance(8)
    theta, variances = innovations_algo(gamma)
    found = tj.stats.innovations(gamma)
    close(found.theta, theta[1:])
    close(found.ma, theta[-1])
    close(found.variances, variances)
    close(tj.stats.durbin_levinson(gamma).variances, variances)


def test_yule_walker_matches_statsmodels():
    found = tj.stats.yule_walker(HURON, 2)
    ar, sigma, inverse = yule_walker(HURON, 2, "mle", inv=True)
    close(found.ar, ar)
    close(np.array([found.sigma2, found.mean]), [sigma**2, HURON.mean()])
    close(found.stderr, sigma * np.sqrt(np.diag(inverse) / 98))
    close(tj.stats.yule_walker(HURON, 0).sigma2, HURON.var())


def test_least_squares_matches_statsmodels():
    found, expected = tj.stats.ar_least_squares(HURON, 2), AutoReg(HURON, 2).fit()
    close(found.ar, expected.params[1:])
    close(found.intercept, expected.params[0])
    close(found.stderr, expected.bse[1:])
    close(found.sigma2, expected.sigma2)
    assert found.nobs == 96 and found.is_stationary and "stderr" in repr(found)


def test_hannan_rissanen_matches_statsmodels():
    found = tj.stats.hannan_rissanen(HURON, 1, 1, refine=False)
    expected = hannan_rissanen(HURON, 1, 1, unbiased=False)[0]
    close(np.r_[found.ar, found.ma, found.sigma2], expected.params)


def test_the_third_step_is_a_gauss_newton_step():
    # statsmodels is no reference here: it multiplies by 1 - ma B, and should divide by 1 + ma B.
    first = tj.stats.hannan_rissanen(HURON, 1, 1, refine=False)
    (phi,), (theta,), x = first.ar, first.ma, HURON - HURON.mean()
    errors = np.r_[0, signal.lfilter([1], [1, theta], x[1:] - phi * x[:-1])]
    slopes = np.c_[signal.lfilter([1], [1, -phi], errors), signal.lfilter([1], [1, theta], errors)]
    found = tj.stats.hannan_rissanen(HURON, 1, 1)
    step = np.linalg.lstsq(slopes[:-1], errors[1:])[0]
    close(np.r_[found.ar, found.ma], np.r_[phi, theta] + step)


def test_hannan_rissanen_matches_brockwell_and_davis():
    found = tj.stats.hannan_rissanen(HURON, 1, 1, long_order=22, refine=False)  # example 5.1.7
    assert np.r_[found.ar, found.ma].round(4).tolist() == [0.6961, 0.3788]


def test_orders_are_compared_on_a_common_sample():
    y = np.log(LYNX)
    found = tj.stats.select_ar_order(y, 12, criterion="bic")
    fits = [AutoReg(y, order, hold_back=12).fit() for order in range(13)]
    for name, theirs in {"aic": "aic", "aicc": "aicc", "bic": "bic", "hq": "hqic"}.items():
        close(getattr(found, name), [getattr(fit, theirs) for fit in fits])
    assert found.order == np.argmin([fit.bic for fit in fits])
    assert f"Order {found.order} is best" in repr(found)
    with pytest.warns(tj.stats.StatsWarning):
        panel = tj.stats.select_ar_order([y, y[:5], np.arange(50)], 12, criterion="bic")
    assert panel.order.tolist() == [found.order, -1, 1] and "series" in repr(panel)
    assert [one.order for one in panel] == panel.order.tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ARMAProcess(1.0).acf(3), "not stationary"),
        (lambda: ARMAProcess(0.5, mean=1, intercept=1), "not both"),
        (lambda: ARMAProcess(0.5, sigma2=-1), "zero or more"),
        (lambda: ARMAProcess([np.nan]), "finite"),
        (lambda: ARMAProcess(np.zeros((2, 1)), np.zeros((3, 1))), "different sizes"),
        (lambda: ARMAProcess.from_fit(HURON), "fit of an ARIMA"),
        (lambda: tj.stats.durbin_levinson([1, 0.9, 0.1]), "positive definite"),
        (lambda: tj.stats.innovations([1, 0.9, 0.1]), "positive definite"),
        (lambda: tj.stats.ar_least_squares(np.arange(50), 2), "lower order exactly"),
        (lambda: tj.stats.select_ar_order(HURON, 60), "at least 122"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
