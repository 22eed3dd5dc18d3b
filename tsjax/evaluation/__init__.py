"""How good forecasts are: accuracy measures, backtests, and intervals learnt from errors."""

from tsjax.evaluation.backtest_result import Backtest
from tsjax.evaluation.bias_corrected import bias_corrected_forecast
from tsjax.evaluation.comparison import diebold_mariano
from tsjax.evaluation.contest import Comparison, compare
from tsjax.evaluation.empirical import empirical_forecast
from tsjax.evaluation.metrics import (
    coverage,
    interval_score,
    mae,
    mape,
    mase,
    pinball_loss,
    rmse,
    rmsse,
    scaled_quantile_loss,
    smape,
)
from tsjax.evaluation.paths import bootstrap_forecast, sample_paths
from tsjax.evaluation.windows import backtest

__all__ = [
    "Backtest",
    "Comparison",
    "backtest",
    "bias_corrected_forecast",
    "bootstrap_forecast",
    "compare",
    "coverage",
    "diebold_mariano",
    "empirical_forecast",
    "interval_score",
    "mae",
    "mape",
    "mase",
    "pinball_loss",
    "rmse",
    "rmsse",
    "sample_paths",
    "scaled_quantile_loss",
    "smape",
]
