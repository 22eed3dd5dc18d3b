"""Local projections, against one statsmodels regression for each response."""

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import tsjax as tj
from tsjax import stats

Y = 100 * np.diff(np.log(tj.datasets.load("us_macro")[:, :3]), axis=0)
GAPPY = np.where(np.arange(len(Y))[:, None] == [[-1, 90, -1]], np.nan, Y)


def regression(y, step, variable, shock, lags, cumulative=False):
    frame = pd.DataFrame(y)
    target = sum(frame.shift(-s) for s in range(0 if cumulative else step, step + 1))
    design = np.column_stack([np.ones(len(y)), frame.shift(1), frame.shift(2), y])
    used = ~np.isnan(np.column_stack([design, target])).any(1)
    # Zero rows keep the others in their places in time.
    design, target = (np.where(used[:, None], x, 0) for x in (design, target))
    model = sm.OLS(target[:, variable], design[:, : 8 + shock])
    fit = model.fit(cov_type="HAC", cov_kwds={"maxlags": lags, "use_correction": False})
    return fit.params[-1], fit.bse[-1]


def test_each_response_is_a_regression_with_newey_west_errors():
    with pytest.warns(stats.StatsWarning, match="1 of 3"):
        found = stats.local_projections(np.stack([Y, GAPPY, Y * [1, 0, 1]]), 4, 2, level=(68, 95))
    for row, y in enumerate([Y, GAPPY]):
        for s, i, j in [(0, 2, 0), (0, 2, 1), (1, 0, 2), (3, 1, 1), (4, 2, 0)]:
            ours = found.estimate[row, s, i, j], found.stderr[row, s, i, j]
            assert_allclose(ours, regression(y, s, i, j, s + 1))
    one, var = found[0], sm.tsa.VAR(Y).fit(2)
    assert_allclose(one.estimate[0] * one.shock_size, np.linalg.cholesky(var.sigma_u_mle))
    assert_allclose(one.upper[95] - one.lower[95], 2 * 1.959964 * one.stderr, rtol=1e-6)
    assert_allclose(found.to_frame().estimate[45:90], found.estimate[1].T.ravel())
    assert np.isnan(found.estimate[2]).all() and "medians over 3" in str(found)


def test_cumulative_responses_of_a_frame_with_a_given_bandwidth():
    frame = pd.DataFrame(GAPPY, columns=["gdp", "consumption", "investment"])
    found = stats.local_projections(frame, 3, 2, cumulative=True, covariance=stats.HAC(bandwidth=7))
    assert_allclose(
        [found.estimate[3, 2, 1], found.stderr[3, 2, 1]], regression(GAPPY, 3, 2, 1, 6, True)
    )
    assert "consumption" in str(found)
    table = found.to_frame().set_index(["shock", "variable", "step"])
    assert len(table) == 36
    assert table["lower_95"]["consumption", "investment", 3] == found.lower[95][3, 2, 1]
    axes = tj.plot.impulse_responses(found, shocks="gdp", axes=Figure().subplots(3))
    assert_allclose(axes[2, 0].lines[0].get_ydata(), found.estimate[:, 2, 0])
    with pytest.raises(ValueError, match="'investment'"):
        stats.local_projections(frame.assign(investment=1.0), 3, 2)
    with pytest.raises(ValueError, match="too short"):
        stats.local_projections(frame, 200, 2)


def test_bands_cover_and_gradients_are_right():
    shocks = np.random.default_rng(0).standard_normal((512, 250, 1))
    found = stats.local_projections(lfilter([1], [1, -0.6], shocks, axis=1), 3, 1)
    covered = (found.lower[95][:, 3] < 0.6**3) & (found.upper[95][:, 3] > 0.6**3)
    assert 0.9 < covered.mean() < 0.97
    width = jax.jit(jax.value_and_grad(lambda y: stats.local_projections(y, 1, 1).upper[95].sum()))
    step = 1e-6 * np.cos(np.arange(Y.size)).reshape(Y.shape)
    change = (width(GAPPY + step)[0] - width(GAPPY - step)[0]) / 2
    assert_allclose((width(GAPPY)[1] * step).sum(), change, rtol=1e-5)
