"""Print the table of sizes in docs/testing.md: how often each test rejects a true null at 5%."""

import numpy as np
from scipy.signal import lfilter

from tsjax import stats

DRAWS = 4000
LENGTHS = (100, 400)


def outcomes(length: int) -> dict[str, np.ndarray]:
    """Whether each test rejects, in each draw from its null hypothesis."""
    rng = np.random.default_rng(length)
    noise, x = rng.standard_normal((DRAWS, length)), rng.standard_normal((length, 2))
    walk, dependent = noise.cumsum(1), lfilter([1], [1, -0.5], noise)
    quarterly, monthly = (lfilter([1], [1, *[0] * (s - 1), -1], noise) for s in (4, 12))
    unequal = noise * np.where(np.arange(length) < 0.3 * length, 3, 1)
    at = 3 * length // 10
    tests = {
        "`ljung_box`, 10 lags | white noise": stats.ljung_box(noise, 10),
        "`box_pierce`, 10 lags | white noise": stats.box_pierce(noise, 10),
        "`jarque_bera` | white noise": stats.jarque_bera(noise),
        "`arch_lm` | white noise": stats.arch_lm(noise),
        "`durbin_watson` | regression": stats.durbin_watson(noise, exog=x),
        "`breusch_godfrey`, 4 lags | regression": stats.breusch_godfrey(noise, 4, exog=x),
        "`mean_test` | AR(1), 0.5": stats.mean_test(dependent),
        "`mean_test`, prewhitened | AR(1), 0.5": stats.mean_test(dependent, prewhiten=True),
        "`chow` | regression": stats.chow(noise, at, exog=x),
        "`chow` | variance break": stats.chow(unequal, at, exog=x),
        "`chow`, hc3 | variance break": stats.chow(unequal, at, exog=x, covariance="hc3"),
        "`chow_forecast` | regression": stats.chow_forecast(noise, -5, exog=x),
        "`sup_f` | regression": stats.sup_f(noise, exog=x),
        "`cusum` | regression": stats.cusum(noise, exog=x),
        "`cusum`, OLS | regression": stats.cusum(noise, exog=x, residuals="ols"),
        "`adf`, no lags | random walk": stats.adf(walk, lags=0),
        "`adf` | random walk": stats.adf(walk),
        "`adf` | ARIMA(1,1,0), 0.5": stats.adf(dependent.cumsum(1)),
        "`phillips_perron` | random walk": stats.phillips_perron(walk),
        "`kpss` | white noise": stats.kpss(noise),
        "`kpss` | AR(1), 0.5": stats.kpss(dependent),
        "`hegy`, seasonal F | quarterly random walk": stats.hegy(quarterly, 4)["seasonal"],
        "`hegy`, seasonal F | monthly random walk": stats.hegy(monthly, 12)["seasonal"],
        "`canova_hansen`, joint | quarterly noise": stats.canova_hansen(noise, 4)["seasonal"],
        "`canova_hansen`, joint | monthly noise": stats.canova_hansen(noise, 12)["seasonal"],
    }
    rejections = {label: test.reject() for label, test in tests.items()}
    return rejections | {"`select_trend` | random walk": ~stats.select_trend(walk).unit_root}


if __name__ == "__main__":
    columns = [outcomes(length) for length in LENGTHS]
    for label in columns[0]:
        print("|", label, *(f"| {100 * column[label].mean():.1f}" for column in columns), "|")
