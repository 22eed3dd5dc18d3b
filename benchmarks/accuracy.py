"""Automatic forecasts of the M3 hold-out values: MASE, and the coverage of 95% intervals."""

from typing import Any

import numpy as np

import tsjax as tj
from benchmarks.libraries import statsforecast_frame
from tsjax.evaluation import backtest, coverage, mase

GROUPS = ("yearly", "quarterly", "monthly")
_BETWEEN_ORIGINS = {"yearly": 1, "quarterly": 2, "monthly": 6}


def _row(name: str, data: Any, mean: Any, lower: Any, upper: Any) -> dict[str, Any]:
    return {
        "model": name,
        "mase": float(mase(data.test, mean, data.train, data.period, axis=None)),
        "coverage": float(coverage(data.test, lower, upper, axis=None)),
    }


def ours(group: str) -> dict[str, Any]:
    """Each automatic model and their ensemble, with its own and with calibrated intervals."""
    data, rows = tj.datasets.m3(group), []
    step = _BETWEEN_ORIGINS[group]
    plan = {"windows": data.horizon // step, "step": step, "partial": True}
    members = [kind(data.period) for kind in (tj.AutoETS, tj.AutoARIMA, tj.Theta)]
    for model in [*members, tj.Ensemble(members)]:
        forecast = tj.fit(model, data.train, progress=False).forecast(data.horizon, 95)
        past = backtest(model, data.train, data.horizon, **plan, level=None, progress=False)
        calibrated = past.calibrate(forecast)
        row = _row(
            type(model).__name__, data, forecast.mean, forecast.lower[95], forecast.upper[95]
        )
        inside = coverage(data.test, calibrated.lower[95], calibrated.upper[95], axis=None)
        rows.append({**row, "calibrated": float(inside)})
    return {"rows": rows}


def peer(group: str) -> dict[str, Any]:
    """The same for statsforecast's models, with their own intervals."""
    data, names = tj.datasets.m3(group), ("AutoETS", "AutoARIMA", "AutoTheta")
    found = statsforecast_frame(names, data.train, data.period, data.horizon)

    def columns(name: str) -> list[np.ndarray]:
        ends = ("", "-lo-95", "-hi-95")
        return [found[name + end].to_numpy().reshape(data.test.shape) for end in ends]

    return {"rows": [_row(name, data, *columns(name)) for name in names]}
