"""Fitting and forecasting beside the peers: warm on one core, and as a whole process on two."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.libraries import FITTERS, FORECASTERS, Panel
from benchmarks.processes import (
    first_and_later,
    in_new_process,
    peak_mb,
    prime,
    timed,
    warm_seconds,
)

SERIES = 1428
# Each library runs on every k-th series. Quality is compared on the series that all of them ran.
WARM = {
    "ARIMA(1,1,1)": {"tsjax": 1, "rustima": 1, "statsforecast": 6, "statsmodels": 12},
    "Airline": {"tsjax": 1, "rustima": 6, "statsforecast": 12, "statsmodels": 24},
    "ETS(A,A,A)": {"tsjax": 1, "statsforecast": 6, "statsmodels": 24},
    "GARCH(1,1)": {"tsjax": 1, "scivol": 1, "arch": 12},
    "AutoETS": {"tsjax": 1, "statsforecast": 12},
    "AutoARIMA": {"tsjax": 1, "statsforecast": 36},
}


def load(job: str) -> Panel:
    """M3 monthly, read without tsjax so that the peers do not import JAX; or simulated returns."""
    if job != "GARCH(1,1)":
        with np.load(Path(__file__).parents[1] / "tsjax/datasets/m3.npz") as m3:
            return np.split(m3["monthly_values"], np.cumsum(m3["monthly_lengths"])[:-1])
    returns, variance = np.random.default_rng(0).normal(size=(1000, SERIES)), 1.0
    for row in returns:
        row *= np.sqrt(variance)
        variance = 0.05 + 0.1 * row**2 + 0.85 * variance
    return list(returns.T.copy())


def fit_twice(job: str, library: str, every: int) -> dict[str, Any]:
    """The first call, with the import, and then the warm time for each series."""
    panel, fitter = load(job)[::every], FITTERS[library]
    # A peer compiles nothing that depends on the panel, so two series are enough to warm it.
    first, _ = timed(lambda: fitter(job, panel if library == "tsjax" else panel[:2]))
    warm, logliks = timed(lambda: fitter(job, panel))
    if warm < 1:
        warm = warm_seconds(lambda: fitter(job, panel))
    per_series = warm / len(panel)
    return {
        "peak_mb": peak_mb(),  # before scoring, which imports more
        "first_seconds": first + (library != "tsjax") * per_series * (SERIES - 2),
        "warm_ms": 1e3 * per_series,
        "logliks": [float(value() if callable(value) else value) for value in logliks],
    }


def run_once(job: str, library: str, every: int, forecasts: bool = True) -> dict[str, Any]:
    """Fit, and perhaps forecast; `work_seconds` is the part that grows with the panel."""
    panel, run = load(job)[::every], (FORECASTERS if forecasts else FITTERS)[library]
    if every > 1 and len(panel) > 1:  # the imports must not be scaled up
        run("Airline" if forecasts else job, panel[:1])
    work, results = timed(lambda: run(job, panel))
    assert not forecasts or np.isfinite(results).all()
    return {"work_seconds": work, "series": len(panel)}


def scaled_seconds(run: dict[str, Any]) -> float:
    """The time of a process of `run_once`, had it run every series."""
    return run["seconds"] + run["work_seconds"] * (SERIES / run["series"] - 1)


def _measure(function: Any, cores: int, job: str, library: str, every: int) -> dict[str, Any]:
    """tsjax runs twice: with an empty store of programs, and under "later" with a full one."""
    prime(library)
    run = first_and_later if library == "tsjax" else in_new_process
    return run(function, cores, job, library, every)


def warm_table() -> list[dict[str, Any]]:
    """A row for each job and library, on one core."""
    rows = []
    for job, libraries in WARM.items():
        runs = {name: _measure(fit_twice, 1, job, name, k) for name, k in libraries.items()}
        del runs["tsjax"]["later"]["logliks"]
        common = max(libraries.values())
        logliks = np.array([runs[n].pop("logliks")[:: common // k] for n, k in libraries.items()])
        below = ~(logliks >= np.nanmax(logliks, axis=0) - 0.01)
        for (name, run), missed in zip(runs.items(), below, strict=True):
            # Automatic models choose different models, whose likelihoods do not compare.
            share = None if job.startswith("Auto") else missed.mean()
            sample = {"series": -(-SERIES // libraries[name]), "compared": len(missed)}
            rows.append({"job": job, "library": name, **run, **sample, "below_best": share})
    return rows
