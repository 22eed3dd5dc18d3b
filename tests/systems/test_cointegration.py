"""Johansen's tests against R's urca, and Engle and Granger's against statsmodels and arch."""

import jax
import numpy as np
import pytest
from arch.unitroot._engle_granger import engle_granger_cv, engle_granger_pval
from statsmodels.tsa.api import VECM, adfuller, coint
from statsmodels.tsa.coint_tables import c_sja, c_sjt

import tsjax as tj
from tests.systems.system_data import (
    DENMARK,
    FINLAND,
    LEVELS,
    STATSMODELS_CASES,
    URCA,
    close,
    danish_fit,
    vecm_fits,
)
from tsjax.stats.nulls.johansen_law import JohansenLaw
from tsjax.stats.nulls.tabulated import Tabulated


@pytest.mark.parametrize("row", URCA["ranks"], ids=lambda x: "{data}-{deterministic}".format(**x))
def test_johansen_equals_urca(row):
    y = DENMARK if row["data"] == "denmark" else FINLAND
    test = tj.stats.johansen(y, row["diff_lags"], row["deterministic"], period=row["period"])
    for name in ("trace", "max_eigen", "eigenvalues"):
        close(getattr(test, name), row[name], 1e-7)


def test_johansen_with_a_regressor():
    test = tj.stats.johansen(DENMARK, 1, "restricted_constant", period=4, exog=np.arange(55) == 36)
    close(test.trace, URCA["pulse"], 1e-7)


@pytest.mark.parametrize("case", ["none", "restricted_trend", "trend"])
def test_johansen_with_no_lagged_differences(case):
    from scipy.linalg import eigh

    change, time = np.diff(LEVELS, axis=0), np.vander(np.arange(len(LEVELS) - 1.0), 2)
    level = np.hstack([LEVELS[:-1], time[:, :1]]) if case == "restricted_trend" else LEVELS[:-1]
    free = {"none": time[:, :0], "restricted_trend": time[:, 1:], "trend": time}[case]
    r0, r1 = (x - free @ np.linalg.lstsq(free, x)[0] for x in (change, level))
    values = eigh(r1.T @ r0 @ np.linalg.solve(r0.T @ r0, r0.T @ r1), r1.T @ r1)[0][::-1][:3]
    close(tj.stats.johansen(LEVELS, 0, case).max_eigen, -len(change) * np.log1p(-values))


@pytest.mark.parametrize(("case", "order"), [("none", -1), ("constant", 0), ("trend", 1)])
def test_critical_values_are_near_those_of_mackinnon_haug_and_michelis(case, order):
    for trace, table in [(True, c_sjt), (False, c_sja)]:
        law = JohansenLaw(np.arange(1, 13), case, trace)
        published = np.array([table(n, order) for n in range(1, 13)])
        for level, values in zip((0.1, 0.05, 0.01), published.T, strict=True):
            np.testing.assert_allclose(law.critical_value(level), values, rtol=0.02)
            close(law.pvalue(law.critical_value(level)), level)


@pytest.mark.parametrize("case", ["restricted_constant", "restricted_trend"])
def test_size_in_the_restricted_cases(case):
    walks = np.random.default_rng(0).standard_normal((2048, 256, 2)).cumsum(1)
    test = tj.stats.johansen(walks, 0, case)
    for name in ("trace", "max_eigen"):
        assert np.mean(test.rank(test=name) > 0) == pytest.approx(0.05, abs=0.015)
    assert test[3].rank() == test.rank()[3]
    assert "number of systems" in repr(test)


def test_sequential_choice_of_rank():
    test = tj.stats.johansen(DENMARK, 1, "restricted_constant", period=4)
    assert (test.rank(), test.rank(test="max_eigen"), test.rank(0.999999)) == (0, 1, 4)
    assert "rank 0 by the trace, 1 by the largest eigenvalue" in repr(test)


def test_johansen_is_differentiable():
    def statistic(y):
        return tj.stats.johansen(y, 1, "constant", period=4).trace[0]

    step = 1e-7 * np.random.default_rng(1).standard_normal(DENMARK.shape)
    slope = np.sum(jax.jit(jax.grad(statistic))(DENMARK) * step)
    close(slope, (statistic(DENMARK + step) - statistic(DENMARK - step)) / 2, 1e-5)


H = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
A = np.eye(4, 2)


@pytest.mark.parametrize(
    ("key", "given"),
    [("beta", {"beta": H}), ("alpha", {"alpha": A}), ("both", {"alpha": 3 * A, "beta": H})],
)
def test_restrictions_equal_urca(key, given):
    test, expected = tj.stats.cointegration_restrictions(danish_fit(), **given), URCA[key]
    close(test.statistic, expected["statistic"])
    close(test.beta[:, 0], expected["beta"])
    # For the joint test, urca counts only one of the two zeros in alpha.
    assert test.df == expected["df"] + (key == "both")


def test_weak_exogeneity():
    test = tj.stats.weak_exogeneity(danish_fit(), [2, 3])
    close(test.pvalue, URCA["alpha"]["pvalue"])
    assert not test.alpha[2:].any()


def test_a_known_vector_equals_urca():
    fit = tj.fit(tj.VECM(1, 2, period=4), FINLAND)
    test = tj.stats.cointegration_restrictions(fit, known=[0, 0, 1, 0])
    close([test.statistic, test.pvalue], [URCA["known"]["statistic"], URCA["known"]["pvalue"]])


def test_deterministic_terms():
    drift = tj.stats.cointegration_trend(danish_fit(), "restricted_constant", "constant")
    assert np.round([drift.statistic, drift.pvalue], 2).tolist() == URCA["drift"]

    fit, wide = vecm_fits(2, 1, "restricted_trend")
    narrow = VECM(LEVELS, k_ar_diff=2, deterministic=STATSMODELS_CASES["constant"]).fit()
    test = tj.stats.cointegration_trend(fit)
    close(test.statistic, 2 * (wide.llf - narrow.llf))
    assert test.df == 1


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("trend", "lags"), [("c", None), ("ct", 2)])
def test_engle_granger_equals_statsmodels(trend, lags):
    test = tj.stats.engle_granger(LEVELS, trend, lags)
    search = "aic" if lags is None else None
    statistic, _, critical = coint(LEVELS[:, 0], LEVELS[:, 1:], trend, maxlag=lags, autolag=search)
    close(test.statistic, statistic)
    close(list(test.critical_values.values()), critical)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_known_vector_has_dickey_fuller_critical_values():
    test = tj.stats.engle_granger(LEVELS, lags=2, vector=[1, 0, -1])
    expected = adfuller(LEVELS[:, 0] - LEVELS[:, 2], 2, autolag=None)
    close(test.statistic, expected[0])
    close(test.critical_values["5%"], expected[4]["5%"])


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
@pytest.mark.parametrize("k", [2, 5, 11])
def test_the_simulated_table_agrees_with_arch(trend, k):
    law = Tabulated(np.array(500), "engle_granger", f"{trend} {k}", "lower")
    for percent, value in engle_granger_cv(trend, k - 1, 501).items():
        assert law.critical_value(percent / 100) == pytest.approx(value, abs=0.03)
    limit = Tabulated(np.array(1e9), "engle_granger", f"{trend} {k}", "lower")
    for level in (0.025, 0.2, 0.5):
        pvalue = engle_granger_pval(limit.critical_value(level), trend, k - 1)
        assert pvalue == pytest.approx(level, rel=0.1)
