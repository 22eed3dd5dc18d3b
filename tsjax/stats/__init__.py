"""Functions of data: describe, identify, test and diagnose."""

from tsjax.stats.describe.arma import ARMAProcess
from tsjax.stats.describe.correlation import (
    acf,
    acf_bands,
    autocorrelation_matrix,
    autocovariance,
    pacf,
)
from tsjax.stats.describe.cross_correlation import ccf, correlation_matrices
from tsjax.stats.describe.decomposition import decompose, stl
from tsjax.stats.describe.estimators import ar_least_squares, hannan_rissanen, yule_walker
from tsjax.stats.describe.lag_order import select_ar_order, select_var_order
from tsjax.stats.describe.recursions import durbin_levinson, innovations
from tsjax.stats.describe.spectra import periodogram, smoothed_spectrum
from tsjax.stats.describe.trend_cycle import beveridge_nelson, hp_filter
from tsjax.stats.filters.linear import (
    convolve_filters,
    exponential_smooth,
    kernel_smooth,
    linear_filter,
    moving_average,
    recursive_filter,
)
from tsjax.stats.filters.power_transform import box_cox, box_cox_lambda, inverse_box_cox
from tsjax.stats.filters.transforms import (
    diff,
    fractional_diff,
    fractional_undiff,
    lag,
    returns,
    undiff,
)
from tsjax.stats.machinery.faults import StatsWarning
from tsjax.stats.machinery.result import HypothesisTest, HypothesisTests
from tsjax.stats.regression.least_squares import gls, ols, wls
from tsjax.stats.regression.regressors import (
    fourier_terms,
    impulse_intervention,
    lagged_variables,
    polynomial_trend,
    seasonal_dummies,
    step_intervention,
)
from tsjax.stats.regression.restrictions import anova, likelihood_ratio_test, wald_test
from tsjax.stats.regression.result import Regression
from tsjax.stats.regression.robust import HAC
from tsjax.stats.systems.causality import granger_causality, instantaneous_causality
from tsjax.stats.systems.cointegration import engle_granger, johansen
from tsjax.stats.systems.projections import local_projections
from tsjax.stats.systems.vecm_restrictions import (
    cointegration_restrictions,
    cointegration_trend,
    weak_exogeneity,
)
from tsjax.stats.tests.breaks import chow, chow_forecast, cusum, sup_f
from tsjax.stats.tests.broken_trend import zivot_andrews
from tsjax.stats.tests.confidence_set import model_confidence_set
from tsjax.stats.tests.gls_detrending import dfgls
from tsjax.stats.tests.integration import integration_order, select_trend
from tsjax.stats.tests.mean import long_run_variance, mean_test
from tsjax.stats.tests.multiple_breaks import bai_perron
from tsjax.stats.tests.nonlinearity import linearity
from tsjax.stats.tests.residuals import arch_lm, box_pierce, diagnose, jarque_bera, ljung_box
from tsjax.stats.tests.seasonal_roots import canova_hansen, hegy
from tsjax.stats.tests.serial_correlation import breusch_godfrey, durbin_watson
from tsjax.stats.tests.system_residuals import (
    multivariate_normality,
    overidentification,
    portmanteau,
)
from tsjax.stats.tests.unit_roots import adf, kpss, phillips_perron
from tsjax.stats.tests.value_at_risk import christoffersen, kupiec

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
    "bai_perron",
    "beveridge_nelson",
    "box_cox",
    "box_cox_lambda",
    "box_pierce",
    "breusch_godfrey",
    "canova_hansen",
    "ccf",
    "chow",
    "chow_forecast",
    "christoffersen",
    "cointegration_restrictions",
    "cointegration_trend",
    "convolve_filters",
    "correlation_matrices",
    "cusum",
    "decompose",
    "dfgls",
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
    "kupiec",
    "lag",
    "lagged_variables",
    "likelihood_ratio_test",
    "linear_filter",
    "linearity",
    "ljung_box",
    "local_projections",
    "long_run_variance",
    "mean_test",
    "model_confidence_set",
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
    "zivot_andrews",
]
