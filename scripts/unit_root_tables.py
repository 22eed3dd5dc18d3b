"""Simulate the null distributions of the Dickey-Fuller, DF-GLS, Zivot-Andrews and HEGY statistics.

Run `python scripts/unit_root_tables.py dickey_fuller`, or `dfgls`, `zivot_andrews` or `hegy`, to
rewrite that table in tsjax/stats/nulls/tables/. Each quantile is simulated for Gaussian (seasonal)
random walks of several lengths, and stored as a polynomial in period / nobs, lowest power first,
where nobs counts the rows of the test regression. For Zivot-Andrews it is in the root of that.
"""

import functools
import json
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from arch.unitroot.critical_values.dfgls import dfgls_cv_approx
from numpy.random import Generator
from statsmodels.tsa.adfvalues import tau_2010s

Arrays = dict[str, np.ndarray]

LOWER = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.017, 0.025, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3]
PROBABILITIES = [*LOWER, 0.4, 0.5, 0.6, *(round(1 - p, 4) for p in reversed(LOWER))]
TABLES = Path(__file__).parent.parent / "tsjax" / "stats" / "nulls" / "tables"


def dickey_fuller_draws(rng: Generator, nobs: int, draws: int) -> Arrays:
    """Every Dickey-Fuller statistic, from the sums of squares of `draws` random walks."""
    shocks = rng.standard_normal((draws, nobs))
    lagged = np.cumsum(shocks, 1) - shocks
    terms = np.linalg.qr(np.vander(np.arange(nobs, dtype=float), 2, increasing=True))[0]
    x_terms, y_terms = lagged @ terms, shocks @ terms
    xx, xy, yy = _products(lagged, shocks)
    total, statistics = yy, {}
    for count, trend in enumerate(["n", "c", "ct"]):
        before = yy
        if count:
            x, y = x_terms[:, count - 1], y_terms[:, count - 1]
            xx, xy, yy = xx - x * x, xy - x * y, yy - y * y
        rss = yy - xy**2 / xx
        variance = rss / (nobs - count - 1)
        statistics[f"tau {trend}"] = xy / np.sqrt(xx * variance)
        statistics[f"bias {trend}"] = nobs * xy / xx
        if count:
            statistics["phi1" if trend == "c" else "phi3"] = (before - rss) / 2 / variance
        if trend == "ct":
            statistics["phi2"] = (total - rss) / 3 / variance
    return statistics


def dfgls_draws(rng: Generator, nobs: int, draws: int) -> Arrays:
    """The DF-GLS statistics of random walks with `nobs` changes."""
    y, statistics = rng.standard_normal((draws, nobs + 1)).cumsum(1), {}
    for trend, distance in [("c", 7), ("ct", 13.5)]:
        terms = np.vander(np.arange(nobs + 1.0), len(trend))
        quasi = np.eye(nobs + 1) - (1 - distance / (nobs + 1)) * np.eye(nobs + 1, k=-1)
        detrended = y - y @ (np.linalg.pinv(quasi @ terms) @ quasi).T @ terms.T
        level, change = detrended[:, :-1], np.diff(detrended)
        xx, xy, yy = _products(level, change)
        statistics[trend] = xy / np.sqrt((xx * yy - xy**2) / (nobs - 1))
    return statistics


def zivot_andrews_draws(rng: Generator, nobs: int, draws: int) -> Arrays:
    """The least t ratio over the dates, for each kind of break and each trimming."""
    shocks, time = rng.standard_normal((draws, nobs)), np.arange(1.0, nobs + 1)
    terms = np.linalg.qr(np.vander(time, 2))[0]
    level, change = (x - x @ terms @ terms.T for x in (shocks.cumsum(1) - shocks, shocks))
    dates = np.arange(3, nobs)
    step_size, ramp_size, overlap = _break_products(nobs)
    # A product with a step is a sum from its date on, and with a ramp the sum of those.
    steps = np.stack([level, change])[..., ::-1].cumsum(-1)
    step, ramp = (sums[..., ::-1][..., 2:-1] for sums in (steps, steps.cumsum(-1)))
    bend = (ramp - step * overlap / step_size) / np.sqrt(ramp_size - overlap**2 / step_size)
    step, ramp = step / np.sqrt(step_size), ramp / np.sqrt(ramp_size)
    statistics = {}
    for trend, breaks in [("c", [step]), ("t", [ramp]), ("ct", [step, bend])]:
        xx, xy, yy = (total[:, None] for total in _products(level, change))
        for x, y in breaks:
            xx, xy, yy = xx - x * x, xy - x * y, yy - y * y
        t = xy / np.sqrt((xx * yy - xy**2) / (nobs - 3 - len(breaks)))
        for trim in (0.05, 0.1, 0.15, 0.2, 0.25, 0.3):
            margin, first = int((nobs + 1) * trim), dates + (trend == "t")
            allowed = (first > margin) & (first <= nobs + 1 - margin)
            statistics[f"{trend} {trim}"] = t[:, allowed].min(1)
    return statistics


@functools.cache
def _break_products(nobs: int) -> list[np.ndarray]:
    """By date: the squared lengths of a detrended step and ramp, and their product."""
    time = np.arange(1.0, nobs + 1)
    terms = np.linalg.qr(np.vander(time, 2))[0]
    ramp = np.maximum(time - time[2:-1, None] + 1, 0)
    squares = _products(*(x - x @ terms @ terms.T for x in (np.sign(ramp), ramp)))
    return [squares[0], squares[2], squares[1]]


def _products(x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    return [np.einsum("ij,ij->i", a, b) for a, b in [(x, x), (x, y), (y, y)]]


def hegy_draws(rng: Generator, period: int, nobs: int, draws: int) -> Arrays:
    """Every HEGY statistic for seasonal random walks that start from zeros."""
    shocks = rng.standard_normal((draws, nobs // period, period))
    y = np.concatenate([np.zeros((draws, period)), np.cumsum(shocks, 1).reshape(draws, -1)], 1)
    # Columns: lags period, ..., 1 of y, and y itself.
    windows = np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(y, period + 1, 1))
    lag = np.arange(period, 0, -1)
    angles = 2 * np.pi * np.arange(1, (period + 1) // 2) / period
    filters = [np.ones(period), *([np.cos(np.pi * lag)] if period % 2 == 0 else [])]
    singles = len(filters)
    filters += [wave(angle * lag) for angle in angles for wave in (np.cos, np.sin)]
    rotation = np.zeros((period + 1, period + 1))
    rotation[:period, :period] = np.transpose(filters)
    rotation[[0, period], period] = -1, 1
    gram = rotation.T @ (windows.transpose(0, 2, 1) @ windows) @ rotation

    time = np.arange(nobs, dtype=float)
    dummies = np.eye(period)[np.arange(nobs) % period]
    cases = {"n": dummies[:, :0], "c": np.vander(time, 1), "ct": np.vander(time, 2)}
    cases |= {"cs": dummies, "cts": np.column_stack([dummies, time])}
    statistics = {}
    for case, terms in cases.items():
        explained = np.linalg.qr(terms)[0].T @ windows @ rotation
        moments = gram - explained.transpose(0, 2, 1) @ explained
        inverse = np.linalg.inv(moments[:, :-1, :-1])
        coef = (inverse @ moments[:, :-1, -1:])[..., 0]
        fitted = (coef * moments[:, :-1, -1]).sum(1)
        variance = (moments[:, -1, -1] - fitted) / (nobs - period - terms.shape[1])
        t = coef / np.sqrt(np.einsum("ijj->ij", inverse) * variance[:, None])
        found = {"zero": t[:, 0], "all": fitted / period / variance}
        found["seasonal"] = (fitted / variance - t[:, 0] ** 2) / (period - 1)
        if singles == 2:
            found["nyquist"] = t[:, 1]
        if len(angles):
            first = np.arange(singles, period, 2)
            scale = np.sqrt(inverse[:, first, first] * inverse[:, first + 1, first + 1])
            rho, a, b = inverse[:, first, first + 1] / scale, t[:, first], t[:, first + 1]
            found["pair"] = ((a * a - 2 * rho * a * b + b * b) / (1 - rho**2) / 2).ravel()
        statistics |= {f"{name} {case} {period}": values for name, values in found.items()}
    return statistics


def surfaces(
    simulate: Callable[[int, int], Arrays],
    lengths: list[int],
    period: int,
    draws: int,
    degree: int,
    power: float = 1,
    cells: int = 200_000,
) -> Arrays:
    """Fit each quantile of each statistic over the lengths."""
    quantiles = {}
    for nobs in lengths:
        batch = max(cells // (nobs * period), 20)
        batches = [simulate(nobs, batch) for _ in range(-(-draws // batch))]
        for name in batches[0]:
            values = np.concatenate([found[name] for found in batches])
            quantiles.setdefault(name, []).append(np.quantile(values, PROBABILITIES))
    powers = np.vander((period / np.array(lengths)) ** power, degree + 1, increasing=True)
    return {name: np.linalg.lstsq(powers, np.array(q))[0].T for name, q in quantiles.items()}


def dickey_fuller(rng: Generator) -> Arrays:
    lengths = [8, 10, 13, 18, 25, 40, 70, 150, 400]
    table = surfaces(lambda n, draws: dickey_fuller_draws(rng, n, draws), lengths, 1, 1_000_000, 3)
    # MacKinnon (2010), "Critical values for cointegration tests", has far more draws for tau.
    published = [PROBABILITIES.index(p) for p in (0.01, 0.05, 0.1)]
    for trend in ["n", "c", "ct"]:
        gap = table[f"tau {trend}"][published] - tau_2010s[trend][0]
        print(trend, "largest gap:", abs(gap @ np.vander([0, 0.01, 0.04], 4, True).T).max())
        table[f"tau {trend}"][published] = tau_2010s[trend][0]
    return table


def dfgls(rng: Generator) -> Arrays:
    lengths = [19, 24, 32, 45, 70, 120, 250, 600]
    table = surfaces(
        lambda n, draws: dfgls_draws(rng, n, draws), lengths, 1, 300_000, 3, cells=10**6
    )
    # The arch package's surfaces for these three points rest on far more draws.
    published = [PROBABILITIES.index(p) for p in (0.01, 0.05, 0.1)]
    for trend in table:
        gap = table[trend][published] - dfgls_cv_approx[trend]
        print(trend, "largest gap:", abs(gap @ np.vander(1 / np.array(lengths), 4, True).T).max(0))
        table[trend][published] = dfgls_cv_approx[trend]
    return table


def zivot_andrews(rng: Generator) -> Arrays:
    lengths = [19, 29, 39, 59, 99, 199, 499, 1999]
    return surfaces(lambda n, draws: zivot_andrews_draws(rng, n, draws), lengths, 1, 60_000, 3, 0.5)


def hegy(rng: Generator) -> Arrays:
    table = {}
    for period in [2, 3, 4, 5, 6, 7, 12, 24]:
        years = [8, 10, 14, 20, 40, 100] if period < 4 else [4, 5, 7, 10, 16, 40]
        table |= surfaces(
            lambda n, draws, period=period: hegy_draws(rng, period, n, draws),
            [period * count for count in years],
            period,
            {4: 100_000, 12: 40_000, 24: 10_000}.get(period, 30_000),
            2,
        )
    return table


def write(name: str, table: Arrays, digits: int, probabilities: list[float]) -> None:
    """Store a table, a line for each statistic."""
    rows = {"probabilities": probabilities} | {
        k: v.round(digits).tolist() for k, v in table.items()
    }
    lines = [f'"{key}":{json.dumps(row, separators=(",", ":"))}' for key, row in rows.items()]
    (TABLES / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    name = sys.argv[1]
    simulate, digits = {
        "dickey_fuller": (dickey_fuller, 6),
        "dfgls": (dfgls, 6),
        "zivot_andrews": (zivot_andrews, 3),
        "hegy": (hegy, 3),
    }[name]
    write(name, simulate(np.random.default_rng(1979)), digits, PROBABILITIES)
