"""Print the table of sizes in docs/testing.md: how often each test rejects a true null at 5%."""

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm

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
    stable = stats.bai_perron(noise, exog=x)
    shifted = stats.bai_perron(noise + 2 * (np.arange(length) >= at), exog=x, max_breaks=2)
    risk = stats.christoffersen(noise, norm.ppf(0.95), 95)
    asymptotic = stats.christoffersen(noise, norm.ppf(0.95), 95, exact=False)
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
        "`bai_perron`, UDmax | regression": stable,
        "`bai_perron`, 3 vs 0 | regression": stable.tests["3 vs 0"],
        "`bai_perron`, 2 vs 1 | regression with one break": shifted.tests["2 vs 1"],
        "`cusum` | regression": stats.cusum(noise, exog=x),
        "`cusum`, OLS | regression": stats.cusum(noise, exog=x, residuals="ols"),
        "`adf`, no lags | random walk": stats.adf(walk, lags=0),
        "`adf` | random walk": stats.adf(walk),
        "`adf` | ARIMA(1,1,0), 0.5": stats.adf(dependent.cumsum(1)),
        "`dfgls`, no lags | random walk": stats.dfgls(walk, lags=0),
        "`dfgls` | random walk": stats.dfgls(walk),
        "`dfgls` | ARIMA(1,1,0), 0.5": stats.dfgls(dependent.cumsum(1)),
        "`zivot_andrews`, no lags | random walk": stats.zivot_andrews(walk, lags=0),
        "`zivot_andrews` | random walk": stats.zivot_andrews(walk),
        "`zivot_andrews` | ARIMA(1,1,0), 0.5": stats.zivot_andrews(dependent.cumsum(1)),
        "`phillips_perron` | random walk": stats.phillips_perron(walk),
        "`kpss` | white noise": stats.kpss(noise),
        "`kpss` | AR(1), 0.5": stats.kpss(dependent),
        "`hegy`, seasonal F | quarterly random walk": stats.hegy(quarterly, 4)["seasonal"],
        "`hegy`, seasonal F | monthly random walk": stats.hegy(monthly, 12)["seasonal"],
        "`canova_hansen`, joint | quarterly noise": stats.canova_hansen(noise, 4)["seasonal"],
        "`canova_hansen`, joint | monthly noise": stats.canova_hansen(noise, 12)["seasonal"],
        "`kupiec`, 95% | white noise": risk.coverage,
        "`kupiec`, 95%, not exact | white noise": asymptotic.coverage,
        "`christoffersen`, 95% | white noise": risk,
        "`christoffersen`, 95%, not exact | white noise": asymptotic,
        "`christoffersen`, independence | white noise": risk.independence,
    }
    losses = np.dstack([noise, rng.standard_normal((DRAWS, length, 2))])
    kept = stats.model_confidence_set(losses).included(0.05)
    projected = stats.local_projections(dependent[..., None], 4, 1)
    rejections = {label: test.reject() for label, test in tests.items()}
    return rejections | {
        "`select_trend` | random walk": ~stats.select_trend(walk).unit_root,
        "`model_confidence_set`, any dropped | three equal models": ~kept.all(1),
        "`local_projections`, band at step 4 | AR(1), 0.5": (
            (projected.lower[95][:, 4] > 0.5**4) | (projected.upper[95][:, 4] < 0.5**4)
        ),
    }


if __name__ == "__main__":
    columns = [outcomes(length) for length in LENGTHS]
    for label in columns[0]:
        print("|", label, *(f"| {100 * column[label].mean():.1f}" for column in columns), "|")
