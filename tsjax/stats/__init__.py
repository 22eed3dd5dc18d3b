"""Functions of data: describe, identify, test and diagnose."""

from tsjax.stats.breaks import chow, chow_forecast, cusum, sup_f
from tsjax.stats.integration import integration_order, select_trend
from tsjax.stats.mean import long_run_variance, mean_test
from tsjax.stats.nonlinearity import linearity
from tsjax.stats.regression import gls, ols, wls
from tsjax.stats.regression_result import Regression
from tsjax.stats.residual_tests import arch_lm, box_pierce, diagnose, jarque_bera, ljung_box
from tsjax.stats.restrictions import anova, likelihood_ratio_test, wald_test
from tsjax.stats.result import HypothesisTest, HypothesisTests
from tsjax.stats.robust import HAC
from tsjax.stats.seasonal_roots import canova_hansen, hegy
from tsjax.stats.serial_correlation import breusch_godfrey, durbin_watson
from tsjax.stats.unit_roots import adf, kpss, phillips_perron

__all__ = [
    "HAC",
    "HypothesisTest",
    "HypothesisTests",
    "Regression",
    "adf",
    "anova",
    "arch_lm",
    "box_pierce",
    "breusch_godfrey",
    "canova_hansen",
    "chow",
    "chow_forecast",
    "cusum",
    "diagnose",
    "durbin_watson",
    "gls",
    "hegy",
    "integration_order",
    "jarque_bera",
    "kpss",
    "likelihood_ratio_test",
    "linearity",
    "ljung_box",
    "long_run_variance",
    "mean_test",
    "ols",
    "phillips_perron",
    "select_trend",
    "sup_f",
    "wald_test",
    "wls",
]
