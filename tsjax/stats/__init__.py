"""Functions of data: describe, identify, test and diagnose."""

from tsjax.stats.arma import ARMAProcess
from tsjax.stats.breaks import chow, chow_forecast, cusum, sup_f
from tsjax.stats.causality import granger_causality, instantaneous_causality
from tsjax.stats.cointegration import engle_granger, johansen
from tsjax.stats.correlation import acf, acf_bands, autocorrelation_matrix, autocovariance, pacf
from tsjax.stats.cross_correlation import ccf, correlation_matrices
from tsjax.stats.decomposition import decompose, stl
from tsjax.stats.estimators import ar_least_squares, hannan_rissanen, yule_walker
from tsjax.stats.faults import StatsWarning
from tsjax.stats.filters import (
    convolve_filters,
    exponential_smooth,
    kernel_smooth,
    linear_filter,
    moving_average,
    recursive_filter,
)
from tsjax.stats.integration import integration_order, select_trend
from tsjax.stats.lag_order import select_ar_order, select_var_order
from tsjax.stats.mean import long_run_variance, mean_test
from tsjax.stats.nonlinearity import linearity
from tsjax.stats.power_transform import box_cox, box_cox_lambda, inverse_box_cox
from tsjax.stats.recursions import durbin_levinson, innovations
from tsjax.stats.regression import gls, ols, wls
from tsjax.stats.regression_result import Regression
from tsjax.stats.regressors import (
    fourier_terms,
    impulse_intervention,
    lagged_variables,
    polynomial_trend,
    seasonal_dummies,
    step_intervention,
)
from tsjax.stats.residual_tests import arch_lm, box_pierce, diagnose, jarque_bera, ljung_box
from tsjax.stats.restrictions import anova, likelihood_ratio_test, wald_test
from tsjax.stats.result import HypothesisTest, HypothesisTests
from tsjax.stats.robust import HAC
from tsjax.stats.seasonal_roots import canova_hansen, hegy
from tsjax.stats.serial_correlation import breusch_godfrey, durbin_watson
from tsjax.stats.spectra import periodogram, smoothed_spectrum
from tsjax.stats.system_residuals import multivariate_normality, overidentification, portmanteau
from tsjax.stats.transforms import diff, fractional_diff, fractional_undiff, lag, returns, undiff
from tsjax.stats.trend_cycle import beveridge_nelson, hp_filter
from tsjax.stats.unit_roots import adf, kpss, phillips_perron
from tsjax.stats.vecm_restrictions import (
    cointegration_restrictions,
    cointegration_trend,
    weak_exogeneity,
)

__all__ = [
    "HAC",
    "ARMAProcess",
    "HypothesisTest",
    "HypothesisTests",
    "Regression",
    "StatsWarning",
    "acf",
    "acf_bands",
    "adf",
    "anova",
    "ar_least_squares",
    "arch_lm",
    "autocorrelation_matrix",
    "autocovariance",
    "beveridge_nelson",
    "box_cox",
    "box_cox_lambda",
    "box_pierce",
    "breusch_godfrey",
    "canova_hansen",
    "ccf",
    "chow",
    "chow_forecast",
    "cointegration_restrictions",
    "cointegration_trend",
    "convolve_filters",
    "correlation_matrices",
    "cusum",
    "decompose",
    "diagnose",
    "diff",
    "durbin_levinson",
    "durbin_watson",
    "engle_granger",
    "exponential_smooth",
    "fourier_terms",
    "fractional_diff",
    "fractional_undiff",
    "gls",
    "granger_causality",
    "hannan_rissanen",
    "hegy",
    "hp_filter",
    "impulse_intervention",
    "innovations",
    "instantaneous_causality",
    "integration_order",
    "inverse_box_cox",
    "jarque_bera",
    "johansen",
    "kernel_smooth",
    "kpss",
    "lag",
    "lagged_variables",
    "likelihood_ratio_test",
    "linear_filter",
    "linearity",
    "ljung_box",
    "long_run_variance",
    "mean_test",
    "moving_average",
    "multivariate_normality",
    "ols",
    "overidentification",
    "pacf",
    "periodogram",
    "phillips_perron",
    "polynomial_trend",
    "portmanteau",
    "recursive_filter",
    "returns",
    "seasonal_dummies",
    "select_ar_order",
    "select_trend",
    "select_var_order",
    "smoothed_spectrum",
    "step_intervention",
    "stl",
    "sup_f",
    "undiff",
    "wald_test",
    "weak_exogeneity",
    "wls",
    "yule_walker",
]
