"""Functions of data: describe, identify, test and diagnose."""

from typing import TYPE_CHECKING

# One line exports a name. It is imported when first used.
if TYPE_CHECKING:
    from tsjax.stats.describe.arma import ARMAProcess as ARMAProcess
    from tsjax.stats.describe.correlation import acf as acf
    from tsjax.stats.describe.correlation import acf_bands as acf_bands
    from tsjax.stats.describe.correlation import autocorrelation_matrix as autocorrelation_matrix
    from tsjax.stats.describe.correlation import autocovariance as autocovariance
    from tsjax.stats.describe.correlation import pacf as pacf
    from tsjax.stats.describe.cross_correlation import ccf as ccf
    from tsjax.stats.describe.cross_correlation import correlation_matrices as correlation_matrices
    from tsjax.stats.describe.decomposition import decompose as decompose
    from tsjax.stats.describe.decomposition import stl as stl
    from tsjax.stats.describe.estimators import ar_least_squares as ar_least_squares
    from tsjax.stats.describe.estimators import hannan_rissanen as hannan_rissanen
    from tsjax.stats.describe.estimators import yule_walker as yule_walker
    from tsjax.stats.describe.lag_order import select_ar_order as select_ar_order
    from tsjax.stats.describe.lag_order import select_var_order as select_var_order
    from tsjax.stats.describe.mstl import mstl as mstl
    from tsjax.stats.describe.outliers import Outliers as Outliers
    from tsjax.stats.describe.outliers import outliers as outliers
    from tsjax.stats.describe.recursions import durbin_levinson as durbin_levinson
    from tsjax.stats.describe.recursions import innovations as innovations
    from tsjax.stats.describe.spectra import periodogram as periodogram
    from tsjax.stats.describe.spectra import smoothed_spectrum as smoothed_spectrum
    from tsjax.stats.describe.trend_cycle import beveridge_nelson as beveridge_nelson
    from tsjax.stats.describe.trend_cycle import hp_filter as hp_filter
    from tsjax.stats.filters.linear import convolve_filters as convolve_filters
    from tsjax.stats.filters.linear import exponential_smooth as exponential_smooth
    from tsjax.stats.filters.linear import kernel_smooth as kernel_smooth
    from tsjax.stats.filters.linear import linear_filter as linear_filter
    from tsjax.stats.filters.linear import moving_average as moving_average
    from tsjax.stats.filters.linear import recursive_filter as recursive_filter
    from tsjax.stats.filters.power_transform import box_cox as box_cox
    from tsjax.stats.filters.power_transform import box_cox_lambda as box_cox_lambda
    from tsjax.stats.filters.power_transform import inverse_box_cox as inverse_box_cox
    from tsjax.stats.filters.transforms import diff as diff
    from tsjax.stats.filters.transforms import fractional_diff as fractional_diff
    from tsjax.stats.filters.transforms import fractional_undiff as fractional_undiff
    from tsjax.stats.filters.transforms import lag as lag
    from tsjax.stats.filters.transforms import returns as returns
    from tsjax.stats.filters.transforms import undiff as undiff
    from tsjax.stats.machinery.faults import StatsWarning as StatsWarning
    from tsjax.stats.machinery.result import HypothesisTest as HypothesisTest
    from tsjax.stats.machinery.result import HypothesisTests as HypothesisTests
    from tsjax.stats.regression.holidays import holiday_dummies as holiday_dummies
    from tsjax.stats.regression.least_squares import gls as gls
    from tsjax.stats.regression.least_squares import ols as ols
    from tsjax.stats.regression.least_squares import wls as wls
    from tsjax.stats.regression.regressors import fourier_terms as fourier_terms
    from tsjax.stats.regression.regressors import impulse_intervention as impulse_intervention
    from tsjax.stats.regression.regressors import lagged_variables as lagged_variables
    from tsjax.stats.regression.regressors import polynomial_trend as polynomial_trend
    from tsjax.stats.regression.regressors import seasonal_dummies as seasonal_dummies
    from tsjax.stats.regression.regressors import step_intervention as step_intervention
    from tsjax.stats.regression.restrictions import anova as anova
    from tsjax.stats.regression.restrictions import likelihood_ratio_test as likelihood_ratio_test
    from tsjax.stats.regression.restrictions import wald_test as wald_test
    from tsjax.stats.regression.result import Regression as Regression
    from tsjax.stats.regression.robust import HAC as HAC
    from tsjax.stats.systems.causality import granger_causality as granger_causality
    from tsjax.stats.systems.causality import instantaneous_causality as instantaneous_causality
    from tsjax.stats.systems.cointegration import engle_granger as engle_granger
    from tsjax.stats.systems.cointegration import johansen as johansen
    from tsjax.stats.systems.projections import local_projections as local_projections
    from tsjax.stats.systems.vecm_restrictions import (
        cointegration_restrictions as cointegration_restrictions,
    )
    from tsjax.stats.systems.vecm_restrictions import cointegration_trend as cointegration_trend
    from tsjax.stats.systems.vecm_restrictions import weak_exogeneity as weak_exogeneity
    from tsjax.stats.tests.breaks import chow as chow
    from tsjax.stats.tests.breaks import chow_forecast as chow_forecast
    from tsjax.stats.tests.breaks import cusum as cusum
    from tsjax.stats.tests.breaks import sup_f as sup_f
    from tsjax.stats.tests.broken_trend import zivot_andrews as zivot_andrews
    from tsjax.stats.tests.confidence_set import model_confidence_set as model_confidence_set
    from tsjax.stats.tests.gls_detrending import dfgls as dfgls
    from tsjax.stats.tests.integration import integration_order as integration_order
    from tsjax.stats.tests.integration import select_trend as select_trend
    from tsjax.stats.tests.mean import long_run_variance as long_run_variance
    from tsjax.stats.tests.mean import mean_test as mean_test
    from tsjax.stats.tests.multiple_breaks import bai_perron as bai_perron
    from tsjax.stats.tests.nonlinearity import linearity as linearity
    from tsjax.stats.tests.residuals import arch_lm as arch_lm
    from tsjax.stats.tests.residuals import box_pierce as box_pierce
    from tsjax.stats.tests.residuals import diagnose as diagnose
    from tsjax.stats.tests.residuals import jarque_bera as jarque_bera
    from tsjax.stats.tests.residuals import ljung_box as ljung_box
    from tsjax.stats.tests.seasonal_roots import canova_hansen as canova_hansen
    from tsjax.stats.tests.seasonal_roots import hegy as hegy
    from tsjax.stats.tests.serial_correlation import breusch_godfrey as breusch_godfrey
    from tsjax.stats.tests.serial_correlation import durbin_watson as durbin_watson
    from tsjax.stats.tests.system_residuals import multivariate_normality as multivariate_normality
    from tsjax.stats.tests.system_residuals import overidentification as overidentification
    from tsjax.stats.tests.system_residuals import portmanteau as portmanteau
    from tsjax.stats.tests.unit_roots import adf as adf
    from tsjax.stats.tests.unit_roots import kpss as kpss
    from tsjax.stats.tests.unit_roots import phillips_perron as phillips_perron
    from tsjax.stats.tests.value_at_risk import christoffersen as christoffersen
    from tsjax.stats.tests.value_at_risk import kupiec as kupiec
else:
    from tsjax.data.exports import lazy_exports

    __getattr__, __dir__, __all__ = lazy_exports(__name__)
