"""VARMA and dynamic factor models beside statsmodels and tsecon.

python -m benchmarks.systems [folder] [--only WORD ...] [--peers COUNT]

The folder may hold dji30_returns.csv.gz, as for `benchmarks.volatility`; without it that row is
left out, as is tsecon if it is not installed.
"""

import argparse
import importlib.util
import itertools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import tsjax as tj
from benchmarks.processes import in_new_process

SYSTEMS, ROWS, FOR_PEERS, BURN_IN = 64, 200, 4, 50
TWO_STEP = "tsecon in two steps"

# A peer fits one system, and returns a function that gives its estimate's exact log-likelihood.
Peer = Callable[[np.ndarray], Callable[[], float]]


def _stable(rng: np.random.Generator, k: int) -> np.ndarray:
    matrix = rng.normal(size=(k, k)) + rng.normal() * np.eye(k)
    return matrix * rng.uniform(0.3, 0.9) / np.abs(np.linalg.eigvals(matrix)).max()


def _varma_path(rng: np.random.Generator, ar: np.ndarray, ma: np.ndarray) -> np.ndarray:
    errors = rng.normal(size=(ROWS + BURN_IN, len(ar)))
    y = errors.copy()
    for t in range(1, len(y)):
        y[t] += ar @ y[t - 1] + ma @ errors[t - 1]
    return y[BURN_IN:]


def simulated_varma() -> np.ndarray:
    """Systems of three series, each with coefficients of its own."""
    rng, mixing = np.random.default_rng(10), np.eye(3) + 0.4 * np.tri(3, k=-1)
    paths = [_varma_path(rng, _stable(rng, 3), _stable(rng, 3)) for _ in range(SYSTEMS)]
    return np.array(paths) @ mixing.T + 1


def macro_triples() -> np.ndarray:
    """Sets of three among seven growth rates and the changes of two rates, in `us_macro`."""
    levels = tj.datasets.load("us_macro")
    changes = np.diff(np.hstack([100 * np.log(levels[:, :7]), levels[:, 7:9]]), axis=0)[-ROWS:]
    triples = np.random.default_rng(10).permutation(list(itertools.combinations(range(9), 3)))
    return np.array([changes[:, columns] for columns in triples[:SYSTEMS]])


def simulated_factors(k: int, r: int) -> np.ndarray:
    """Systems of `k` series that `r` factors drive."""
    rng = np.random.default_rng(10)
    factors = np.array(
        [_varma_path(rng, _stable(rng, r), np.zeros((r, r))) for _ in range(SYSTEMS)]
    )
    noise = rng.normal(size=(SYSTEMS, ROWS, k)) * rng.uniform(0.5, 2, (SYSTEMS, 1, k))
    return factors @ rng.normal(size=(SYSTEMS, r, k)) + noise + 1


def stock_windows(path: str) -> np.ndarray:
    """Windows of the returns of 20 stocks, in percent."""
    returns = 100 * pd.read_csv(path, index_col=0).to_numpy()[:, :20]
    starts = np.random.default_rng(10).integers(len(returns) - ROWS, size=SYSTEMS)
    return np.array([returns[start : start + ROWS] for start in starts])


def ragged(panel: np.ndarray, gaps: float) -> np.ndarray:
    """`panel` without a share of its values, and with columns that end up to two rows early."""
    rng = np.random.default_rng(11)
    ends = ROWS - np.arange(panel.shape[2]) % 3
    absent = (rng.random(panel.shape) < gaps) | (np.arange(ROWS)[:, None] >= ends[None])[None]
    return np.where(absent, np.nan, panel)


def _varmax(y: np.ndarray) -> Callable[[], float]:
    from statsmodels.tsa.api import VARMAX

    model = VARMAX(y, order=(1, 1))
    params = model.fit(disp=False, return_params=True)
    return lambda: model.loglike(params)


def _dynamic_factor(y: np.ndarray) -> Callable[[], float]:
    from statsmodels.tsa.api import DynamicFactor

    model = DynamicFactor(y - np.nanmean(y, 0), 1, 1)
    params = model.fit(disp=False, return_params=True)
    return lambda: model.loglike(params)


def _by_em(factors: int) -> Peer:
    def fit(y: np.ndarray) -> Callable[[], float]:
        from statsmodels.tsa.api import DynamicFactorMQ

        options = {"factor_multiplicities": factors, "idiosyncratic_ar1": False}
        model = DynamicFactorMQ(pd.DataFrame(y), **options)
        params = model.fit(disp=False, return_params=True)
        standardizing = (~np.isnan(y)).sum(0) @ np.log(np.nanstd(y, 0, ddof=1))
        return lambda: model.loglike(params) - standardizing

    return fit


def _tsecon(method: str) -> Peer:
    def fit(y: np.ndarray) -> Callable[[], float]:
        found = importlib.import_module("tsecon").dfm_nowcast(y, 1, 1, method)
        found = {name: np.asarray(value) for name, value in found.items()}
        params = tj.DynamicFactorParams(
            mean=found["center"],
            loadings=found["scale"][:, None] * found["loadings"] * found["factor_cov"] ** 0.5,
            sigma2=found["scale"] ** 2 * found["idiosyncratic"],
            ar=found["factor_ar"][None],
        )
        return lambda: float(tj.DynamicFactor(1, 1).loglik_terms(params, y).sum())

    return fit


def jobs(path: str | None) -> dict[str, tuple[Any, np.ndarray, dict[str, Peer]]]:
    """For each job: our model, the panel, and the peers."""
    varma, varmax, em = tj.VARMA(1, 1), {"VARMAX": _varmax}, {"DynamicFactorMQ": _by_em(2)}
    small = {"DynamicFactorMQ": _by_em(1), "DynamicFactor": _dynamic_factor}
    if importlib.util.find_spec("tsecon"):
        small |= {"tsecon": _tsecon("mle"), TWO_STEP: _tsecon("two_step")}
    one, two = tj.DynamicFactor(1, 1), tj.DynamicFactor(2, 1)
    found = {
        "VARMA(1, 1), 3 simulated series": (varma, simulated_varma(), varmax),
        "VARMA(1, 1), the same with gaps": (varma, ragged(simulated_varma(), 0.03), varmax),
        "VARMA(1, 1), 3 US macro series": (varma, macro_triples(), varmax),
        "1 factor, 5 simulated series": (one, ragged(simulated_factors(5, 1), 0), small),
        "2 factors, 20 simulated series, gaps": (two, ragged(simulated_factors(20, 2), 0.03), em),
    }
    if path:
        found["2 factors, 20 stocks, gaps"] = (two, ragged(stock_windows(path), 0.03), em)
    return found


def _timed(job: Callable[[], Any]) -> tuple[float, Any]:
    """Milliseconds of processor time, and the result."""
    began = time.process_time()
    result = job()
    return 1e3 * (time.process_time() - began), result


def _row(model: Any, panel: np.ndarray, peers: dict[str, Peer], count: int) -> list[str]:
    ms, fit = _timed(lambda: tj.fit(model, panel, progress=False))
    times, scores = {}, {"tsjax": fit.loglik[:count]}
    for name, peer in peers.items():
        spent, found = _timed(lambda peer=peer: [peer(y) for y in panel[:count]])
        times[name], scores[name] = spent / count, np.array([score() for score in found])
    best = np.nanmax(list(scores.values()), axis=0)
    fastest = min(spent for name, spent in times.items() if name != TWO_STEP)
    return [
        f"{ms / len(panel):.1f}",
        f"{(fit.status <= tj.Status.BOUNDARY).sum()}/{len(panel)}",
        ", ".join(f"{name} {spent:,.{int(spent < 10)}f}" for name, spent in times.items()),
        f"{fastest * len(panel) / ms:.0f}",
        ", ".join(
            f"{x} {np.mean(best - s):.2f} ({(~(s > best - 0.01)).sum()})" for x, s in scores.items()
        ),
    ]


def panels(path: str | None, only: list[str], count: int) -> dict[str, Any]:
    """A row of the table for each job."""
    importlib.import_module("statsmodels.tsa.api")
    jax.config.update("jax_enable_x64", True)
    rows = []
    for name, (model, panel, peers) in jobs(path).items():
        if not only or any(word in name for word in only):
            tj.fit(model, panel, progress=False)
            rows.append([name, *_row(model, panel, peers, count)])
    return {"rows": rows}


def main() -> None:
    """Print the table in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", default=[], help="words in the jobs' names")
    parser.add_argument("--peers", type=int, default=FOR_PEERS, help="the systems that peers fit")
    options = parser.parse_args()
    file = options.folder and options.folder / "dji30_returns.csv.gz"
    path = str(file) if file and file.exists() else None
    rows = in_new_process(panels, 1, path, options.only, options.peers)["rows"]
    print(
        f"{SYSTEMS} systems of {ROWS} rows; warm, processor time on one core. Peers fit the first "
        f"{options.peers}, with their default settings. The lead is over the fastest peer that "
        "maximises the likelihood, which two steps do not. Quality is the mean shortfall from the "
        "best log-likelihood of any library, and in brackets the systems that fall 0.01 short. "
        "The peers are statsmodels' classes, and tsecon.\n"
    )
    header = ["Job", "ms a system", "Converged", "Peers, ms", "Lead", "Quality"]
    print("\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)))


if __name__ == "__main__":
    importlib.import_module("benchmarks.systems").main()  # so that new processes find its jobs
