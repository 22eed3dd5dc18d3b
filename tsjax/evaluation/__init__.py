"""How good forecasts are: accuracy measures, backtests, and intervals learnt from errors."""

from tsjax.evaluation.metrics import (
    coverage,
    interval_score,
    mae,
    mape,
    mase,
    pinball_loss,
    rmse,
    smape,
)

__all__ = ["coverage", "interval_score", "mae", "mape", "mase", "pinball_loss", "rmse", "smape"]
