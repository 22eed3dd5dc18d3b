"""Whole processes beside the peers: the first ever on a machine, and a later one.

python -m benchmarks.first_calls [one_series] [panels]
"""

import itertools
import platform
import sys
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import speed
from benchmarks.processes import first_and_later, in_new_process, prime

CORES = 2
# The job, whether it forecasts, and for each peer the k of every k-th series that it runs.
PANELS = [
    ("Airline", True, {"statsforecast": 12, "statsmodels": 48}),
    ("Airline", False, {"rustima": 4}),
    ("ARIMA(1,1,1)", False, {"rustima": 1}),
    ("GARCH(1,1)", False, {"scivol": 1}),
]


def _series() -> np.ndarray:
    path = Path(__file__).parents[1] / "tsjax/datasets/air_passengers.csv"
    return np.log(np.loadtxt(path, delimiter=",", skiprows=1, usecols=-1))[:100]


def _fit(library: str, order: tuple[int, int, int], seasonal: tuple[int, int, int]) -> Any:
    if library == "tsjax":
        import tsjax as tj

        return tj.fit(tj.ARIMA(order, seasonal, 12), _series(), progress=False)
    from statsmodels.tsa.arima.model import ARIMA

    return ARIMA(_series(), order=order, seasonal_order=(*seasonal, 12 * any(seasonal))).fit()


def sarima(library: str) -> dict[str, Any]:
    """The fit, summary and forecast of one seasonal ARIMA."""
    fit = _fit(library, (1, 1, 1), (0, 1, 1))
    str(fit.summary())
    _ = fit.forecast(12) if library == "tsjax" else fit.get_forecast(12).conf_int()
    return {"aic": float(fit.aic)}


def orders(library: str) -> dict[str, Any]:
    """The AIC of ARIMA(p, 1, q) for p and q up to 3."""
    pairs = itertools.product(range(4), repeat=2)
    return {"aic": float(np.mean([_fit(library, (p, 1, q), (0, 0, 0)).aic for p, q in pairs]))}


def _is_installed(library: str) -> bool:
    if find_spec(library) is None:
        print(f"{library} is not installed, and is skipped.", file=sys.stderr)
        return False
    prime(library)
    return True


def _row(job: str, ours: dict[str, Any], peer: str, seconds: float | None, note: str) -> str:
    times = (ours["seconds"], ours["later"]["seconds"])
    beside = [peer, f"{seconds:.2f}", *(f"{x / seconds:.2f}" for x in times)] if seconds else []
    return f"| {' | '.join([job, *(f'{x:.2f}' for x in times), *(beside or [''] * 4), note])} |"


def one_series() -> list[str]:
    """Scripts on 100 points, beside statsmodels."""
    rows = []
    for job, script in {"SARIMA: fit, summary, forecast": sarima, "16 orders": orders}.items():
        ours = first_and_later(script, CORES, "tsjax")
        note, seconds = f"mean AIC {ours['aic']:.2f}", None
        if _is_installed("statsmodels"):
            peer = in_new_process(script, CORES, "statsmodels")
            note, seconds = f"{note} against {peer['aic']:.2f}", peer["seconds"]
        rows.append(_row(job, ours, "statsmodels", seconds, note))
    return rows


def panels() -> list[str]:
    """M3 monthly, or for GARCH as many simulated series of returns."""
    rows = []
    for job, forecasts, peers in PANELS:
        title = f"{job}, {speed.SERIES:,} series: {'fit, forecast' if forecasts else 'fit'}"
        ours = first_and_later(speed.run_once, CORES, job, "tsjax", 1, forecasts)
        found = []
        for peer in filter(_is_installed, peers):
            run = in_new_process(speed.run_once, CORES, job, peer, peers[peer], forecasts)
            note = f"scaled from {run['series']} series" if peers[peer] > 1 else ""
            found.append(_row(title, ours, peer, speed.scaled_seconds(run), note))
        rows += found or [_row(title, ours, "", None, "")]
    return rows


def table(parts: list[str] | None = None) -> str:
    """The Markdown table of the named parts, by default all."""
    prime("tsjax")
    known = {"one_series": one_series, "panels": panels}
    if unknown := set(parts or ()) - set(known):
        raise SystemExit(f"There is no part {unknown.pop()}; choose from {', '.join(known)}.")
    header = "| Job | First, s | Later, s | Peer | Peer, s | First / peer | Later / peer | Note |"
    rows = [row for part in parts or known for row in known[part]()]
    return "\n".join([header, "|---" * 8 + "|", *rows])


if __name__ == "__main__":
    print(f"Python {platform.python_version()}, JAX {version('jax')}\n\n{table(sys.argv[1:])}")
