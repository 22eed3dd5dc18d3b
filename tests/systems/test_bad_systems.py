"""What is refused, and how it is named."""

import numpy as np
import pytest

import tsjax as tj
from tests.systems.system_data import GROWTH, LEVELS, close, danish_fit, var_fits

CALLS = {
    "var": lambda y: tj.fit(tj.VAR(2), y),
    "vecm": lambda y: tj.fit(tj.VECM(1, 1), y),
    "johansen": lambda y: tj.stats.johansen(y, 1),
    "order": lambda y: tj.stats.select_var_order(y, 2),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize(
    ("column", "words"),
    [
        (np.full(203, 7.0), "column 3 is constant"),
        (1e9 + LEVELS[:, 0] - 2 * LEVELS[:, 2], "column 3 is collinear"),
        (np.roll(LEVELS[:, 1], 1), "column 3 is collinear"),
        (np.arange(203), "column 3 is collinear"),
        (np.full(203, np.nan), "column 3 has no observed"),
        (np.append(np.full(198, np.nan), GROWTH[:5, 0]), "too short"),
    ],
    ids=["constant", "combination", "lagged", "index", "empty", "late"],
)
def test_a_bad_column_is_named(call, column, words):
    with pytest.raises(ValueError, match=words):
        call(np.column_stack([LEVELS, column]))


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_too_few_rows_for_the_lags(call):
    with pytest.raises(ValueError, match=r"too short.* at least 12"):
        call(LEVELS[:11])


def test_a_system_on_its_side_is_told_to_turn():
    with pytest.raises(ValueError, match="203 columns are time points, transpose"):
        tj.fit(tj.VARMA(1, 1), LEVELS.T)


@pytest.mark.parametrize(
    ("column", "words"),
    [
        (np.arange(203) == 1, "regressor 1 is constant or collinear"),
        (np.where(np.arange(203) == 50, np.nan, LEVELS[::-1, 0]), "regressor 1 is missing"),
    ],
    ids=["pulse in the start-up", "gap"],
)
def test_a_bad_regressor_is_named(column, words):
    with pytest.raises(ValueError, match=words):
        tj.fit(tj.VAR(2), LEVELS, exog=np.column_stack([np.arange(203) > 99, column]))


def test_a_bad_system_does_not_spoil_a_panel():
    panel = [GROWTH, GROWTH[:, [0, 1, 1]], GROWTH[:5], 1e6 + GROWTH * [1e9, 1, 1e3]]
    with pytest.warns(tj.FitWarning):
        fit = tj.fit(tj.VAR(2), panel)
    assert fit.ok.tolist() == [True, False, False, True]
    alone = tj.stats.granger_causality(var_fits(2)[0], 1).statistic
    with pytest.warns(UserWarning, match="NaN for 2 of 4"):
        close(tj.stats.granger_causality(fit, 1).statistic, [alone, np.nan, np.nan, alone])
    shares = fit.variance_decomposition(6)
    close(shares[3], shares[0], 1e-5)
    assert np.isnan(shares[1:3]).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: tj.VAR(-1), "lags must be"),
        (lambda: tj.VAR(1, "t"), "trend must be"),
        (lambda: tj.VAR(1, period=8760), "Fourier terms"),
        (lambda: tj.stats.ljung_box(var_fits(2)[0]), "portmanteau"),
        (lambda: tj.VAR(2, mask=np.ones((1, 3, 3))), "mask must"),
        (lambda: tj.fit(tj.VAR(1, mask=np.ones((1, 2, 2))), GROWTH), "For 3 variables"),
        (lambda: tj.VECM(1, 1, "ci"), "deterministic must be"),
        (lambda: tj.fit(tj.VECM(1, 4), LEVELS), "rank must be at most 3"),
        (lambda: tj.Identification(impact=[[1, 0], [0.5, 1]]), "Only zeros"),
        (lambda: tj.stats.johansen(LEVELS.T, 1), "1 to 12 variables"),
        (lambda: tj.stats.engle_granger(LEVELS, vector=[1, -1]), "3 finite weights"),
        (lambda: tj.stats.portmanteau(GROWTH), "needs the result of tj.fit"),
        (lambda: tj.stats.portmanteau(var_fits(2)[0], 2), "lags above 2"),
        (lambda: tj.stats.granger_causality(var_fits(2)[0], "gdp"), "names among y0"),
        (lambda: tj.stats.granger_causality(var_fits(2)[0], 0, [0, 1]), "in common"),
        (lambda: tj.stats.weak_exogeneity(var_fits(2)[0], 0), "tj.VECM"),
        (lambda: tj.stats.cointegration_restrictions(danish_fit()), "nothing is restricted"),
        (lambda: tj.stats.cointegration_restrictions(danish_fit(), known=[1, 0, 0, 0]), "5 rows"),
        (lambda: tj.stats.cointegration_trend(danish_fit(), "trend"), "adds no parameter"),
        (lambda: var_fits(2)[0].impulse_responses(-1), "horizon must be"),
        (lambda: var_fits(2)[0].variance_decomposition(3, identification="plain"), "orthogonal"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(ValueError, match=words):
        call()
