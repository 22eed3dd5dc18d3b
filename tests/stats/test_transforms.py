import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import tsjax as tj
from tests.stats.describing_data import AIR, GAPPY, HURON, LYNX, R, close

nan = np.nan


def test_lags_leads_and_returns():
    close(tj.stats.lag([1, 2, None, 4]), [nan, 1, 2, nan])
    close(tj.stats.lag([nan, 2, 3, 4], -1), [nan, 3, 4, nan])
    prices = [100, 110, nan, 99, 108.9]
    close(tj.stats.returns(prices), [nan, 0.1, nan, nan, 0.1])
    close(tj.stats.returns(prices, gaps="span"), [nan, 0.1, nan, -0.1, 0.1])
    close(tj.stats.returns(prices, 2, log=True), [nan, nan, nan, np.log(0.9), nan])


@pytest.mark.parametrize(("lag", "order"), [(1, 1), (12, 2)])
def test_differences_and_their_inverse(lag, order):
    expected, reach = AIR, lag * order
    for _ in range(order):
        expected = expected[lag:] - expected[:-lag]
    changes = tj.stats.diff(AIR, lag, order)
    close(changes, np.r_[[nan] * reach, expected])
    close(tj.stats.undiff(changes, AIR[:reach], lag, order), AIR)
    close(tj.stats.undiff(changes[100:], AIR[:100], lag, order), AIR[100:])


def test_undiff_of_a_ragged_panel_stops_at_a_gap():
    levels = tj.stats.undiff([[1, 2, nan, 3], [5, 5]], [[7, 10], [0]])
    close(levels, [[11, 13, nan, nan], [nan, 0, 5, 10]])


def test_fractional_differences():
    changes = tj.stats.fractional_diff(HURON - HURON.mean(), 0.4)
    close(changes, R["diffseries"])
    close(tj.stats.fractional_undiff(changes, 0.4), HURON - HURON.mean())
    close(tj.stats.fractional_diff(HURON, 1)[1:], np.diff(HURON))


def test_box_cox_and_its_inverse():
    lams = np.array([-1, 0, 1e-9, 1e-4, 0.3, 2])
    panel = np.tile(LYNX, (6, 1))
    transformed = tj.stats.box_cox(panel, lams)
    np.testing.assert_allclose(transformed, special.boxcox(panel, lams[:, None]), 1e-13)
    np.testing.assert_allclose(tj.stats.inverse_box_cox(transformed, lams), panel, 1e-10)
    close(tj.stats.inverse_box_cox([2, 5, 9], 0.3, variance=[0.1, 0.5, 2]), R["bias_adjusted"])
    close(tj.stats.inverse_box_cox([0.0], 0, variance=0.2), [1.1])
    np.testing.assert_array_equal(tj.stats.inverse_box_cox([-3, nan], 0.5), [0, nan])
    assert tj.stats.inverse_box_cox([3], -0.5)[0] == np.inf


def test_box_cox_is_differentiable_in_lambda_at_zero():
    slope = jax.jit(jax.grad(lambda lam: tj.stats.box_cox([nan, 5.0], lam)[1]))(0.0)
    close(slope, np.log(5) ** 2 / 2)


def test_lambda_matches_scipy_whatever_the_units():
    best = stats.boxcox_normmax(LYNX, method="mle")
    for scale in (1, 1e-9, 1e9):
        close(tj.stats.box_cox_lambda(scale * LYNX), best, 1e-6)
    close(tj.stats.box_cox_lambda(LYNX, bounds=(0.5, 1)), 0.5)


def test_lambda_with_a_trend_and_season_matches_r():
    found = tj.stats.box_cox_lambda(AIR, trend="ct", period=12)
    assert abs(found - R["lambda_with_season"]) <= 0.025  # half the step of R's grid


def test_lambda_with_lags_and_regressors_maximises_the_likelihood():
    wave = np.cos(np.arange(len(LYNX)))

    def deviance(lam):
        z = special.boxcox(LYNX, lam)
        design = np.column_stack([np.ones(len(z) - 2), wave[2:], z[1:-1], z[:-2]])
        rss = np.linalg.lstsq(design, z[2:])[1][0]
        return len(design) * np.log(rss) - 2 * (lam - 1) * np.log(LYNX[2:]).sum()

    best = optimize.minimize_scalar(deviance, (-0.5, 0.5)).x
    close(tj.stats.box_cox_lambda(LYNX, lags=2, exog=wave), best, 1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tj.stats.box_cox([1, 0, 2], 0.5), "must be positive"),
        (lambda: tj.stats.box_cox([1, 2], [0.5, 1]), "one number for one series"),
        (lambda: tj.stats.box_cox([1, 2], nan), "lam must be finite"),
        (lambda: tj.stats.inverse_box_cox([1, 2], 0, variance=-1), "not be negative"),
        (lambda: tj.stats.box_cox_lambda(AIR, bounds=(1, 0)), "lowest, highest"),
        (lambda: tj.stats.returns([1, -1, 2]), "must be positive"),
        (lambda: tj.stats.fractional_diff(GAPPY, 0.3), "has a gap"),
        (lambda: tj.stats.diff(AIR[:12], 12), "at least 13"),
        (lambda: tj.stats.undiff(AIR, AIR[:3], 12), "last 12 levels"),
        (lambda: tj.stats.lag(AIR, 1.5), "whole number"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
