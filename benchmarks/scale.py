"""How time and memory grow with the number of series, their length and their season."""

import os
import signal
import threading
import time
from contextlib import suppress
from typing import Any

import numpy as np

import tsjax as tj
from benchmarks.processes import in_new_process, timed

AIRLINE = tj.ARIMA((0, 1, 1), (0, 1, 1), period=12)
FAMILIES = {
    "ARIMA": tj.ARIMA((1, 0, 1)),
    "ETS": tj.ETS("ANA", 12),
    "GARCH": tj.GARCH(),
    "TAR": tj.TAR(1),
    "ARFIMA (Whittle)": tj.ARFIMA(method="whittle"),
    "VAR": tj.VAR(2),
    "State space": tj.LocalLevel(),
}


def seasonal_walks(count: int, length: int = 120, period: int = 12) -> np.ndarray:
    """Random walks with a season and noise, made in place so that they set no memory peak."""
    rng, panel = np.random.default_rng(0), np.empty((count, length))
    season = 3 * np.sin(2 * np.pi * np.arange(length) / period)
    for block in np.array_split(panel, -(-count // 10_000)):
        block[:] = rng.normal(size=block.shape).cumsum(1) + rng.normal(size=block.shape) + season
    return panel


def _forecast(model: Any, y: Any) -> Any:
    return tj.fit(model, y, progress=False).forecast(18)


def _in_turns(model: Any, panels: list[np.ndarray], rounds: int) -> list[float]:
    """Median seconds for each panel. They take turns, so that a change of load hits all alike."""
    times = [[timed(lambda y=y: _forecast(model, y))[0] for y in panels] for _ in range(rounds)]
    return np.median(times, axis=0).tolist()


def panels(counts: list[int], rounds: int) -> dict[str, Any]:
    """Warm seconds to fit and forecast the airline model, for each number of series."""
    _forecast(AIRLINE, seasonal_walks(1000))
    return {"warm": _in_turns(AIRLINE, [seasonal_walks(count) for count in counts], rounds)}


def core_gains() -> dict[str, Any]:
    """Warm time on one core over that on two, in turns, as the machine's speed drifts."""
    y, cores = seasonal_walks(10_000), sorted(os.sched_getaffinity(0))

    def seconds(count: int) -> float:
        for thread in os.listdir("/proc/self/task"):
            with suppress(ProcessLookupError):  # a worker of the last fit has just ended
                os.sched_setaffinity(int(thread), cores[:count])
        return timed(lambda: _forecast(AIRLINE, y))[0]

    _forecast(AIRLINE, y)
    return {"gains": [seconds(1) / seconds(2) for _ in range(21)]}


def lengths(family: str) -> dict[str, Any]:
    """Warm seconds to fit and forecast 8 series of 5,000 points, and of 50,000."""
    from scipy.signal import lfilter

    model, rng = FAMILIES[family], np.random.default_rng(0)
    shape = (8, 50_000, *[2] * (family == "VAR"))
    state, volatility, noise = rng.normal(size=(3, *shape))
    y = noise * np.exp(lfilter([0.15], [1, -0.95], volatility, axis=1))
    y += (family != "GARCH") * lfilter([1], [1, -0.9], state, axis=1)
    _in_turns(model, [y[:, :5000], y], 1)
    return {"warm": _in_turns(model, [y[:, :5000], y], 7)}


def one_long(length: int, period: int) -> dict[str, Any]:
    """A first fit and forecast of one series with the airline model of this period."""
    y = seasonal_walks(1, length, period)[0]
    return {"first": timed(lambda: _forecast(tj.ARIMA((0, 1, 1), (0, 1, 1), period), y))[0]}


def first_look() -> dict[str, Any]:
    """A first fit, summary and forecast, as in a notebook; then the same for another series."""

    def look(y: np.ndarray) -> None:
        fit = tj.fit(AIRLINE, y)
        fit.summary(), fit.forecast(12)

    air = np.log(tj.datasets.load("air_passengers"))
    return {"first": timed(lambda: look(air))[0], "next": timed(lambda: look(air[20:]))[0]}


def interrupt() -> dict[str, Any]:
    """Seconds from Ctrl-C, well into a long fit, until the caller has control again."""
    y, sent = seasonal_walks(500_000), []
    _forecast(AIRLINE, y[:1000])

    def press() -> None:
        sent.append(time.perf_counter())
        os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(3, press).start()
    try:
        _forecast(AIRLINE, y)
    except KeyboardInterrupt:
        return {"delay": time.perf_counter() - sent[0]}
    raise RuntimeError("The fit ended before it could be interrupted.")


def long_frame() -> dict[str, Any]:
    """Seconds to read a shuffled pandas frame of five million rows, with text ids and dates."""
    import pandas as pd

    ids = np.repeat(np.array([f"series {i}" for i in range(50_000)], object), 100)
    dates = np.tile(pd.date_range("2000-01-31", periods=100, freq="ME"), 50_000)
    frame = pd.DataFrame({"unique_id": ids, "ds": dates, "y": 1.0}).sample(frac=1, random_state=0)
    return {"read": timed(lambda: tj.panel(frame))[0]}


def run() -> dict[str, Any]:
    """Every measurement, each in a process of its own."""
    return {
        "core_gains": in_new_process(core_gains, 2)["gains"],
        "two_cores": in_new_process(panels, 2, [10_000, 100_000], 5),
        "million": in_new_process(panels, 2, [1_000_000], 1),
        "lengths": {family: in_new_process(lengths, 2, family) for family in FAMILIES},
        "daily": in_new_process(one_long, 2, 3 * 365, 365),
        "million_points": in_new_process(one_long, 2, 1_000_000, 12),
        "first_look": in_new_process(first_look, 2),
        "interrupt": in_new_process(interrupt, 2),
        "frame": in_new_process(long_frame, 2),
    }
