import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import tsjax as tj
from tests.threshold import brute
from tests.threshold.brute import LYNX, lagged

TRANSITIONS = {
    "logistic": lambda gamma, gap: special.expit(gamma * gap),
    "exponential": lambda gamma, gap: 1 - np.exp(-gamma * gap**2),
}


def lynx_residuals(v, transition):
    """For v = (threshold, gamma, three coefficients of each regime)."""
    x = brute.design(LYNX, 2)[2:]
    upper = TRANSITIONS[transition](v[1], LYNX[:-2] - v[0])
    return LYNX[2:] - (1 - upper) * (x @ v[2:5]) - upper * (x @ v[5:])


@pytest.mark.parametrize("transition", TRANSITIONS)
def test_lynx_reaches_the_nonlinear_least_squares_optimum(transition):
    fit = tj.fit(tj.STAR(2, delay=2, transition=transition), LYNX)
    params = fit.params
    ours = np.r_[params.thresholds, params.gamma, np.c_[params.intercept, params.ar].ravel()]
    residuals = lynx_residuals(ours, transition)
    assert_allclose(fit.loglik, stats.norm.logpdf(residuals, 0, params.sigma2**0.5).sum())
    for threshold in (2.2, 2.8, 3.3):
        start = [threshold, 5, 1, 1.4, -0.7, 1, 1.4, -0.7]
        bounds = ([1.3, 1, *[-np.inf] * 6], [4.5, 150, *[np.inf] * 6])
        found = optimize.least_squares(lynx_residuals, start, bounds=bounds, args=(transition,))
        assert residuals @ residuals <= 2 * found.cost + 1e-7


@pytest.mark.parametrize("transition", TRANSITIONS)
def test_likelihood_has_a_gradient_in_the_threshold_and_speed(transition):
    v = np.array([3.1, 4.0, 0.5, 1.2, -0.4, 1.0, 1.5, -1.0])
    coefs = v[2:].reshape(2, 3)
    params = tj.STARParams(v[:1], np.array(v[1]), coefs[:, 0], coefs[:, 1:], np.array(0.05))
    gradient = jax.grad(tj.STAR(2, delay=2, transition=transition).loglik)(params, LYNX)

    def loglik(v):
        return stats.norm.logpdf(lynx_residuals(v, transition), 0, 0.05**0.5).sum()

    expected = [(loglik(v + e) - loglik(v - e)) / 2e-6 for e in 1e-6 * np.eye(8)[:2]]
    assert_allclose(np.r_[gradient.thresholds, gradient.gamma], expected, rtol=1e-6)


def test_outside_transition_and_its_delay_are_recovered():
    rng = np.random.default_rng(0)
    z, y = 500 + 20 * rng.normal(size=1000), np.zeros(1000)
    upper = special.expit(0.15 * (lagged(z, 2) - 505))
    for t in range(2, 1000):
        y[t] = (1 - upper[t]) * (1 + 0.7 * y[t - 1]) - upper[t] * 2 + 0.3 * rng.normal()
    fit = tj.fit(tj.STAR((1, 0), range(4), outside=True), y, exog=z)
    assert fit.params.delay == 2
    assert abs(fit.params.thresholds[0] - 505) < 3 * fit.stderr.thresholds[0] < 1.5
    assert abs(fit.params.gamma - 0.15) < 3 * fit.stderr.gamma < 0.02
    assert_allclose(fit.regime_weights()[3:, 1], upper[3:], atol=0.03)


def test_an_abrupt_switch_is_flagged():
    truth = brute.tar_params([0.0], [1.5, -1.5], [[0.2, 0], [0.2, 0]], [1.0, 1.0])
    fit = tj.fit(tj.STAR(2, delay=2), brute.tar_draw(truth, 2, 250, 1))
    assert fit.status == tj.Status.BOUNDARY
    assert abs(fit.params.thresholds[0]) < 0.1
