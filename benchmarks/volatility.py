"""Volatility models beside arch, scivol and tsecon, and two-step DCC on large portfolios.

python -m benchmarks.volatility [folder] [--only WORD ...]

The folder may hold dji30_returns.csv.gz: a date and the daily log returns of 30 stocks, which is
`dji30ret` of alexiosg/rugarch on GitHub. Without it the returns are simulated. A peer that is not
installed is left out.
"""

import argparse
import functools
import importlib.util
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import tsjax as tj
from benchmarks.by_hand import MyGARCH
from benchmarks.processes import in_new_process, in_turns, timed, warm_seconds

SERIES, DAYS, FOR_PEERS, HOLIDAYS = 512, 1000, 16, 36
PLAIN, BY_HAND, GAPPY = (
    "GARCH(1,1)",
    "GARCH(1,1), a user's StepModel",
    "GARCH(1,1), holidays as gaps",
)
# With this start, tsjax and arch maximise the same function.
SAME: dict[str, Any] = {"presample": "backcast"}
IN_MEAN: dict[str, Any] = {**SAME, "in_mean": "volatility"}


def simulated(assets: int, days: int) -> np.ndarray:
    """(days, assets) of returns in percent, with leverage, heavy tails and moving correlations."""
    rng, center = np.random.default_rng(0), 0.35 + 0.65 * np.eye(assets)
    q, variance, rows = center, np.ones(assets), []
    for _ in range(days):
        scale = np.sqrt(np.diag(q))
        z = np.linalg.cholesky(q / np.outer(scale, scale)) @ rng.standard_normal(assets)
        z *= np.sqrt(6 / rng.chisquare(8))
        rows.append(np.sqrt(variance) * z)
        variance = 0.02 + (0.04 + 0.07 * (z < 0)) * rows[-1] ** 2 + 0.905 * variance
        q = 0.02 * center + 0.02 * np.outer(z, z) + 0.96 * q
    return np.array(rows)


def stocks(path: str | None) -> np.ndarray:
    """(days, 30) of returns in percent."""
    return 100 * pd.read_csv(path, index_col=0).to_numpy() if path else simulated(30, 5521)


def windows(returns: np.ndarray) -> np.ndarray:
    """Evenly spaced windows of every stock, (SERIES, DAYS), in a random order."""
    starts = np.linspace(0, len(returns) - DAYS, -(-SERIES // returns.shape[1])).astype(int)
    found = np.vstack([returns[start : start + DAYS].T for start in starts])
    return np.random.default_rng(0).permutation(found)[:SERIES]


def _arch(**arguments: Any) -> Callable[[np.ndarray], Any]:
    from arch import arch_model

    return lambda y: arch_model(y, rescale=False, **arguments)


def _arch_in_mean(process: str, **orders: int) -> Callable[[np.ndarray], Any]:
    from arch import univariate

    kind = getattr(univariate, process)
    return lambda y: univariate.ARCHInMean(y, volatility=kind(**orders), form="vol", rescale=False)


def _scivol(kind: str, p: int, dist: str) -> dict[str, Any]:
    """It has no constant in the mean, so it gets centred returns."""
    if not importlib.util.find_spec("scivol"):
        return {}
    scivol = importlib.import_module("scivol")
    model = getattr(scivol, kind)(p, 1) + getattr(scivol, dist)()
    return {"scivol": lambda y: np.append(y.mean(), model.fit(y - y.mean()).params)}


def _tsecon_har() -> dict[str, Any]:
    if not importlib.util.find_spec("tsecon"):
        return {}
    tsecon = importlib.import_module("tsecon")
    return {"tsecon": lambda y: tsecon.har_rv(y)["params"]}


def jobs() -> dict[str, tuple[Any, Callable[[np.ndarray], Any], dict[str, Any]]]:
    """For each job: our model, arch's for a series, and other peers' fits, as arch's parameters."""
    return {
        PLAIN: (tj.GARCH(**SAME), _arch(), _scivol("GARCH", 1, "Normal")),
        GAPPY: (tj.GARCH(**SAME), _arch(), {}),
        BY_HAND: (MyGARCH(), _arch(), {}),
        "GARCH(2,1)": (tj.GARCH(2, 1, **SAME), _arch(p=2), _scivol("GARCH", 2, "Normal")),
        "EGARCH": (tj.EGARCH(**SAME), _arch(vol="EGARCH", o=1), _scivol("EGARCH", 1, "Normal")),
        "GJR, skewed t": (
            tj.GJRGARCH(dist="skewt", **SAME),
            _arch(o=1, dist="skewt"),
            _scivol("GJRGARCH", 1, "SkewT"),
        ),
        "APARCH, t": (tj.APARCH(dist="t", **SAME), _arch(vol="APARCH", o=1, dist="t"), {}),
        "GARCH in mean": (tj.GARCH(**IN_MEAN), _arch_in_mean("GARCH"), {}),
        "EGARCH in mean": (tj.EGARCH(**IN_MEAN), _arch_in_mean("EGARCH", o=1), {}),
        "FIGARCH in mean": (tj.FIGARCH(**IN_MEAN), _arch_in_mean("FIGARCH"), {}),
        "FIGARCH": (tj.FIGARCH(**SAME), _arch(vol="FIGARCH"), {}),
        "HAR, of absolute returns": (
            tj.HAR(),
            _arch(mean="HAR", lags=[1, 5, 22], vol="Constant"),
            _tsecon_har(),
        ),
    }


def _in_arch_order(params: Any) -> np.ndarray:
    names = "mean intercept coefs sigma2 premium omega phi d alpha gamma beta delta nu skew".split()  # noqa: SIM905
    fields = params if isinstance(params, dict) else vars(params)
    return np.column_stack([fields[name] for name in names if fields.get(name) is not None])


def panels(path: str | None, only: list[str]) -> dict[str, Any]:
    """A row of the table for each job."""
    rows, returns, plain_ms = [], windows(stocks(path)), np.nan
    for name, (model, judge, others) in jobs().items():
        if only and not any(word in name for word in only):
            continue
        y = np.abs(returns) if isinstance(model, tj.HAR) else returns.copy()
        if name == GAPPY:
            y[:, np.linspace(10, DAYS - 10, HOLIDAYS).astype(int)] = np.nan
        job = functools.partial(tj.fit, model, y, progress=False)
        fit, ms = job(), 1e3 * warm_seconds(job) / len(y)
        plain_ms = ms if name == PLAIN else plain_ms
        cells = ["", "", ""]
        if name != GAPPY:
            peers = {"arch": lambda y, judge=judge: judge(y).fit(disp="off").params, **others}
            cells = _beside_peers(_in_arch_order(fit.params), job, y[:FOR_PEERS], judge, peers)
        if name in (GAPPY, BY_HAND):
            cells[:2] = "", f"costs {ms / plain_ms:.2f} plain fits"
        rows.append([name, f"{ms:.3f}", f"{int(fit.ok.sum())}/{len(y)}", *cells])
    return {"rows": rows}


def _beside_peers(ours: Any, job: Any, y: Any, judge: Any, peers: dict[str, Any]) -> list[str]:
    """The peers' times, our lead over each, and each library's log-likelihood by arch's formula."""
    times, leads, estimates = {}, [], {"tsjax": ours[: len(y)]}
    for name, fit in peers.items():
        theirs = lambda fit=fit: [fit(row) for row in y]  # noqa: E731
        estimates[name] = theirs()
        seconds, ratio = in_turns(job, theirs)
        times[name] = 1e3 * seconds / len(y)
        leads.append(ratio * len(ours) / len(y))

    def score(row: np.ndarray, params: Any) -> float:
        if len(params) < ours.shape[1]:  # least squares that reports no variance
            params = np.append(params, np.nanmean(judge(row).fix([*params, 1]).resid ** 2))
        return judge(row).fix(params).loglikelihood

    scores = {name: np.array(list(map(score, y, found))) for name, found in estimates.items()}
    best = np.nanmax(list(scores.values()), axis=0)
    return [
        ", ".join(f"{name} {time:.3g}" for name, time in times.items()),
        ", ".join(f"{lead:.1f}" for lead in leads),
        ", ".join(
            f"{x} {np.mean(best - s):.2f} ({(~(s > best - 0.1)).sum()})" for x, s in scores.items()
        ),
    ]


def portfolio(path: str | None, assets: int) -> dict[str, Any]:
    """A first two-step fit."""
    y = stocks(path) if assets == 30 else simulated(assets, 2500)
    seconds, fit = timed(lambda: tj.fit(tj.DCC(method="two_step"), y, progress=False))
    weights = f"{fit.params.alpha[0]:.4f}, {fit.params.beta[0]:.4f}"
    return {"days": len(y), "fit": seconds, "cells": [str(fit.status), weights]}


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def main() -> None:
    """Print the tables in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", default=[], help="words in the jobs' names, or DCC")
    options = parser.parse_args()
    file = options.folder and options.folder / "dji30_returns.csv.gz"
    path = str(file) if file and file.exists() else None
    source, os.environ["TSJAX_CACHE"] = (
        "the Dow Jones stocks" if path else "simulated stocks",
        "off",
    )

    rows, large = in_new_process(panels, 1, path, options.only)["rows"], []
    for assets in (30, 100) if not options.only or "DCC" in options.only else ():
        found = in_new_process(portfolio, 1, path, assets)
        name = f"{assets} of {source}" if assets == 30 else f"{assets} simulated (0.02, 0.96)"
        sizes = [str(found["days"]), f"{found['fit']:.1f}", f"{found['peak_mb']:.0f}"]
        large.append([name, *sizes, *found["cells"]])

    print(
        f"\n{SERIES} windows of {DAYS} days of {source}; warm, one core, JAX {jax.__version__}. "
        f"Peers fit the first {FOR_PEERS}, in turns with tsjax, and a lead is the median ratio of "
        "those turns. Quality is the mean shortfall from the best "
        "log-likelihood of any library by arch's formula, and in brackets the series that fall 0.1 "
        "short. scivol gets centred returns, and it and the StepModel start their variance "
        "otherwise; arch's EGARCH need not be invertible.\n"
    )
    print(_table(["Job", "ms a series", "Usable", "Peers, ms", "Lead over each", "Quality"], rows))
    print("\nTwo-step DCC, on a first call and one core.\n")
    print(_table(["Assets", "Days", "Seconds", "Peak MB", "Status", "alpha, beta"], large))


if __name__ == "__main__":
    importlib.import_module("benchmarks.volatility").main()  # so that new processes find its jobs
