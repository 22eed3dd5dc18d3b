"""Functions of data: describe, identify, test and diagnose."""

from tsjax.stats.breaks import chow, chow_forecast, cusum, sup_f
from tsjax.stats.causality import granger_causality, instantaneous_causality
from tsjax.stats.cointegration import engle_granger, johansen
from tsjax.stats.integration import integration_order, select_trend
from tsjax.stats.lag_order import var_order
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
from tsjax.stats.system_residuals import multivariate_normality, overidentification, portmanteau
from tsjax.stats.unit_roots import adf, kpss, phillips_perron
from tsjax.stats.vecm_restrictions import (
    cointegration_restrictions,
    cointegration_trend,
    weak_exogeneity,
)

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
    "cointegration_restrictions",
    "cointegration_trend",
    "cusum",
    "diagnose",
    "durbin_watson",
    "engle_granger",
    "gls",
    "granger_causality",
    "hegy",
    "instantaneous_causality",
    "integration_order",
    "jarque_bera",
    "johansen",
    "kpss",
    "likelihood_ratio_test",
    "linearity",
    "ljung_box",
    "long_run_variance",
    "mean_test",
    "multivariate_normality",
    "ols",
    "overidentification",
    "phillips_perron",
    "portmanteau",
    "select_trend",
    "sup_f",
    "var_order",
    "wald_test",
    "weak_exogeneity",
    "wls",
]
