"""Markov-switching models beside statsmodels and tsecon.

python -m benchmarks.markov [--series N] [--only WORD ...]

A peer that is not installed, or lacks the model, is left out.
"""

import argparse
import functools
import importlib.util
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import tsjax as tj
from benchmarks.processes import in_new_process, in_turns, warm_seconds

LENGTH = 250
# For each job: the model, its data, and how many series statsmodels and tsecon fit.
JOBS = {
    "AR(1)": (tj.MarkovSwitching(1), "simulated", 12, 96),
    "AR(1), two gaps": (tj.MarkovSwitching(1), "gaps", 0, 0),
    "AR(1), M3": (tj.MarkovSwitching(1), "m3", 12, 96),
    "Hamilton's AR(4)": (tj.MarkovSwitching(4, switching_variance=False), "simulated", 6, 24),
    "AR(1), three regimes": (tj.MarkovSwitching(1, 3), "simulated", 4, 24),
    "Regression": (tj.MarkovSwitching(0, switching_exog=True), "simulated", 12, 0),
}


def simulated(model: Any, count: int, exog: Any) -> np.ndarray:
    """(count, LENGTH), each series with parameters of its own."""
    rng, regimes, rows = np.random.default_rng(0), model.regimes, np.arange(count)
    stay = rng.uniform(0.8, 0.98, (count, regimes))
    mean = rng.uniform(1, 3, (count, regimes)).cumsum(1)
    deviation = np.exp(model.switching_variance * rng.uniform(-0.5, 0.5, (count, regimes)))
    ar = rng.uniform(-0.2, 0.6, (count, 1)) * (-0.5) ** np.arange(model.order)
    beta = rng.normal(size=(count, regimes))
    regime, lags, values = rng.integers(regimes, size=count), np.zeros_like(ar), []
    for t in range(-50, LENGTH):
        moves = rng.random(count) > stay[rows, regime]
        regime = (regime + moves * rng.integers(1, regimes, count)) % regimes
        z = (ar * lags).sum(1) + deviation[rows, regime] * rng.normal(size=count)
        lags = np.column_stack([z, lags])[:, : model.order]
        values.append(
            z + mean[rows, regime] + (0 if exog is None else beta[rows, regime] * exog[t])
        )
    return np.transpose(values[-LENGTH:])


def growth_rates(count: int) -> list[np.ndarray]:
    """In percent, of a random sample of the monthly series of M3."""
    train = tj.datasets.m3("monthly").train
    rows = np.random.default_rng(0).permutation(len(train))[:count]
    return [100 * np.diff(np.log(train[row])) for row in rows]


def _statsmodels(model: Any, y: np.ndarray, exog: Any) -> Any:
    from statsmodels.tsa.api import MarkovAutoregression, MarkovRegression

    shared = {"exog": exog, "switching_variance": model.switching_variance}
    if model.order:
        return MarkovAutoregression(y, model.regimes, model.order, switching_ar=False, **shared)
    return MarkovRegression(y, model.regimes, **shared)


def _peers(model: Any, exog: Any) -> dict[str, Callable[[np.ndarray], Any]]:
    """Each peer's fit of a series, which gives parameters in statsmodels' order."""

    def statsmodels(y: np.ndarray) -> Any:
        try:
            return _statsmodels(model, y, exog).fit(return_params=True)
        except (np.linalg.LinAlgError, RuntimeError):
            return None

    def tsecon(y: np.ndarray) -> Any:
        fit = importlib.import_module("tsecon").markov_switching_ar
        try:
            found = fit(y, model.regimes, model.order, model.switching_variance)
        except ValueError:
            return None
        variances = found["variances"][: model.regimes if model.switching_variance else 1]
        return np.r_[np.ravel(found["transition"][:-1]), found["means"], variances, found["ar"]]

    has_it = model.order and importlib.util.find_spec("tsecon")
    return {"statsmodels": statsmodels} | ({"tsecon": tsecon} if has_it else {})


def _in_statsmodels_order(params: Any) -> np.ndarray:
    beta = [] if params.beta is None else params.beta.T.ravel()
    return np.r_[params.transition.T[:-1].ravel(), params.mean, beta, params.sigma2, params.ar]


def _row(name: str, count: int) -> list[str]:
    model, source, *samples = JOBS[name]
    exog = np.random.default_rng(1).normal(size=LENGTH) if model.switching_exog else None
    y = growth_rates(count) if source == "m3" else simulated(model, count, exog)
    if source == "gaps":
        y = np.where(np.isin(np.arange(LENGTH), [50, 120]), np.nan, y)
    job = functools.partial(tj.fit, model, y, exog=exog, progress=False)
    fit, ms = job(), 1e3 * warm_seconds(job) / count

    def score(row: int, params: Any) -> float:
        return np.nan if params is None else _statsmodels(model, y[row], exog).loglike(params)

    times, leads, quality = {}, [], []
    for (peer, estimate), size in zip(_peers(model, exog).items(), samples, strict=False):
        if not (rows := range(min(size, count))):
            continue
        theirs = lambda: [estimate(y[row]) for row in rows]  # noqa: B023, E731
        found, (seconds, ratio) = theirs(), in_turns(job, theirs, budget=6)
        times[peer] = 1e3 * seconds / len(rows)
        leads.append(ratio * count / len(rows))
        ours = [score(row, _in_statsmodels_order(fit[row].params)) for row in rows]
        gain = np.array(ours) - [score(row, found[row]) for row in rows]
        quality.append(f"{peer} {(~(gain < 0.1)).sum()} / {(gain < -0.1).sum()} of {len(rows)}")
    return [
        name,
        f"{ms:.2f}",
        f"{int(fit.ok.sum())}/{count}",
        ", ".join(f"{peer} {time:.0f}" for peer, time in times.items()),
        f"{min(leads):.0f}" if times else "",
        ", ".join(quality),
    ]


def panels(count: int, only: list[str]) -> dict[str, Any]:
    """A row of the table for each job."""
    wanted = [name for name in JOBS if not only or any(word in name for word in only)]
    return {"rows": [_row(name, count) for name in wanted]}


def main() -> None:
    """Print the table in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=512, help="how many tsjax fits")
    parser.add_argument("--only", nargs="+", default=[], help="words in the jobs' names")
    options = parser.parse_args()
    rows = in_new_process(panels, 1, options.series, options.only)["rows"]
    print(
        f"{options.series} series of {LENGTH} simulated values, or the growth rates of monthly M3 "
        f"series; warm, one core, JAX {jax.__version__}. tsjax tries several starts, and each peer "
        "one, on the first few series. The lead is over the fastest peer, timed in turns with "
        "tsjax. Every estimate is scored by statsmodels' likelihood. The last column counts the "
        "series on which tsjax ends 0.1 above the peer, or the peer fails, and those on which it "
        "ends 0.1 below, which includes a peer's collapsed regimes.\n"
    )
    header = ["Job", "ms a series", "Usable", "Peers, ms", "Lead", "Higher / lower"]
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    importlib.import_module("benchmarks.markov").main()  # so that new processes find its jobs
