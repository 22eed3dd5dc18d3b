import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tsjax as tj
from tests.threshold import brute
from tests.threshold.brute import LYNX, lagged

TWO = brute.tar_params([0.2], [0.6, -0.5], [[0.5], [-0.4]], [1.0, 0.5])
THREE = brute.tar_params([-0.5, 0.6], [0.8, 0.0, -0.9], [[0.3], [-0.8], [0.4]], [0.6, 0.3, 1.0])


def assert_is_split(params, split):
    _, thresholds, coefs, sigma2 = split
    assert_allclose(params.thresholds, thresholds, rtol=1e-10)
    assert_allclose(params.sigma2, sigma2, rtol=1e-9)
    found = np.column_stack([params.intercept, params.ar])
    assert_allclose(found, [np.pad(c, (0, found.shape[1] - len(c))) for c in coefs], atol=1e-9)


@pytest.mark.parametrize(("order", "common"), [((2, 2), False), ((2, 2), True), ((7, 2), False)])
def test_lynx_equals_a_brute_force_search(order, common):
    fit = tj.fit(tj.TAR(order, delay=2, common_variance=common), LYNX)
    split = brute.best_split(LYNX, lagged(LYNX, 2), order, common=common)
    assert_is_split(fit.params, split)
    assert_allclose(fit.loglik, split[0], rtol=1e-10)
    assert fit.nobs == len(LYNX) - order[0]
    assert_allclose(fit.aic, -2 * split[0] + 2 * (sum(order) + 3 + (1 if common else 2)))


def test_lynx_at_tongs_threshold_is_least_squares_in_each_regime():
    fit = tj.fit(tj.TAR(2, delay=2), LYNX, fixed={"thresholds": [3.25]})
    for j, rows in enumerate([lagged(LYNX, 2) <= 3.25, lagged(LYNX, 2) > 3.25]):
        coef = np.linalg.lstsq(brute.design(LYNX, 2)[rows], LYNX[rows])[0]
        assert_allclose(np.r_[fit.params.intercept[j], fit.params.ar[j]], coef, atol=1e-4)


def test_standard_errors_and_regimes_are_those_of_each_regression():
    fit = tj.fit(tj.TAR((7, 2), delay=2), LYNX)
    regime = np.where(np.arange(len(LYNX)) < 7, np.nan, lagged(LYNX, 2) > fit.params.thresholds)
    assert_array_equal(fit.regime(), regime)
    x = brute.design(LYNX, 2)[regime == 1]
    errors = np.sqrt(fit.params.sigma2[1] * np.diag(np.linalg.inv(x.T @ x)))
    found = np.r_[fit.stderr.intercept[1], fit.stderr.ar[1]]
    assert_allclose(found, np.pad(errors, (0, 5)), atol=1e-8)
    assert np.isnan(fit.stderr.thresholds).all()


def test_three_regimes_equal_a_search_of_all_pairs_with_gaps_and_ties():
    y = np.round(np.random.default_rng(0).normal(size=130), 1)
    y[[0, 20, 21, 90]] = np.nan
    model = tj.TAR((1, 0, 2), regimes=3)
    splits = brute.splits(y, lagged(y, 1), (1, 0, 2))
    best = max(splits, key=lambda split: split[0])
    params = model.init(y)
    assert_is_split(params, best)
    ratios = np.asarray(model.threshold_set(params, y).statistic)
    for j in range(2):
        expected = [2 * (best[0] - s[0]) for s in splits if s[1][1 - j] == best[1][1 - j]]
        assert_allclose(ratios[j][~np.isnan(ratios[j])], expected, atol=1e-8)


def test_three_regimes_and_their_delay_are_recovered_from_a_long_series():
    params = tj.fit(tj.TAR(1, (1, 2, 3), regimes=3), brute.tar_draw(THREE, 2, 4000, 1)).params
    assert params.delay == 2
    assert_allclose(params.thresholds, THREE.thresholds, atol=0.01)
    assert_allclose(params.ar, THREE.ar, atol=0.06)


def test_thresholds_are_recovered_and_covered_on_a_panel():
    fit = tj.fit(tj.TAR(1), brute.tar_draw(TWO, 1, (300, 250), 2))
    assert np.median(abs(fit.params.thresholds - 0.2)) < 0.02
    sets = fit.threshold_set(90)
    assert ((sets.lower[90] <= 0.2) & (sets.upper[90] >= 0.2)).mean() >= 0.9
    assert np.median(sets.upper[90] - sets.lower[90]) < 0.15


def test_confidence_set_inverts_the_likelihood_ratio():
    sets = tj.fit(tj.TAR((2, 2), delay=2, common_variance=True), LYNX).threshold_set()
    splits = brute.splits(LYNX, lagged(LYNX, 2), (2, 2), common=True)
    logliks, candidates = np.array([(s[0], s[1][0]) for s in splits]).T
    ratio = 2 * (logliks.max() - logliks)
    assert_allclose(sets.critical_values[95], 7.35, atol=0.005)  # Hansen (2000), table 1
    assert_allclose(sets.candidates[0, -len(splits) :], candidates)
    assert_allclose(sets.statistic[0, -len(splits) :], ratio, atol=1e-8)
    inside = candidates[ratio <= 7.352]
    assert sets.lower[95] == pytest.approx(LYNX[inside[0] > LYNX].max())
    assert sets.upper[95] == pytest.approx(LYNX[inside[-1] < LYNX].min())


def test_outside_variable_and_regressor_in_their_own_units():
    rng = np.random.default_rng(3)
    z, x, y = 1e4 + 30 * rng.normal(size=250), 5 + rng.normal(size=250), np.zeros(250)
    for t in range(1, 250):
        mean = 1 + 0.5 * y[t - 1] + 2 * x[t] if z[t - 1] <= 1e4 else 3 - 0.3 * y[t - 1] - x[t]
        y[t] = mean + 0.1 * rng.normal()
    fit = tj.fit(tj.TAR(1, (0, 1), outside=True), y, exog=np.c_[z, x])
    params = fit.params
    assert params.delay == 1
    assert_array_equal(fit.regime()[1:], z[:-1] > 1e4)
    assert_allclose(np.c_[params.ar, params.beta], [[0.5, 2], [-0.3, -1]], atol=0.03)

    j = int(z[-1] > params.thresholds[0])
    first = params.intercept[j] + params.ar[j, 0] * y[-1] + params.beta[j, 0] * 4
    for future, k in ((0.0, 0), (2e4, 1)):
        second = params.intercept[k] + params.ar[k, 0] * first + params.beta[k, 0] * 6
        assert_allclose(fit.forecast(2, exog=[[future, 4], [0, 6]]).mean, [first, second])


def test_series_with_nothing_to_split_are_flagged_and_forecast():
    spike = np.eye(1, 40, 25)[0]
    panel = np.stack([np.full(40, 0.1), np.arange(40.0), spike])
    fit = tj.fit(tj.TAR(1), panel)
    assert list(fit.status) == [tj.Status.NO_VARIANCE, tj.Status.NO_VARIANCE, tj.Status.BOUNDARY]
    forecast = fit.forecast(2)
    assert_allclose(forecast.mean[:2], [[0.1, 0.1], [40, 41]], rtol=1e-9)
    assert np.isfinite(forecast.upper[95]).all()


def test_unusable_data_are_explained():
    with pytest.raises(ValueError, match="at least 12"):
        tj.fit(tj.TAR(2), LYNX[:11])
    with pytest.raises(ValueError, match="gaps leave 0 values"):
        tj.fit(tj.TAR(1), np.where(np.arange(114) % 2, LYNX, np.nan))
    with pytest.raises(ValueError, match="needs its threshold variable"):
        tj.fit(tj.TAR(1, outside=True), LYNX)
    with pytest.raises(ValueError, match=r"threshold variable.* is constant"):
        tj.fit(tj.TAR(1, outside=True), LYNX, exog=np.ones(114))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("order", -1),
        ("order", (1, 2, 3)),
        ("delay", 0),
        ("delay", ()),
        ("regimes", 4),
        ("trim", 15),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        tj.TAR(**{"order": 1, name: value})
