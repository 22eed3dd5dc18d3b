"""One step away from the plain fit: gaps, structural models, options and research code.

python -m benchmarks.cliffs [--every K] [part ...]

Times are warm, on one core, for the monthly series of M3, or for every K-th of them. Each peer that
is installed runs on a sample, and the fastest is shown. `Below best` is the share of that sample
whose estimates end more than 0.01 below the best found, by statsmodels' exact likelihood.
"""

import argparse
import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.libraries import PERIOD, Panel
from benchmarks.processes import in_new_process, timed, warm_seconds
from benchmarks.speed import load

SAMPLE = 60
ORDER, SEASONAL = (0, 1, 1), (0, 1, 1, PERIOD)
Row = list[str]


def _sarimax(y: np.ndarray, **options: Any) -> Any:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    return SARIMAX(y, order=ORDER, seasonal_order=SEASONAL, **options)


def _components(y: np.ndarray, **options: Any) -> Any:
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    return UnobservedComponents(y, "lltrend", seasonal=PERIOD, **options)


def _rustima(y: np.ndarray) -> Any:
    import rustima

    (fit,) = rustima.sarimax_batch_fit([y], ORDER, SEASONAL, simple_differencing=True)
    return fit.get("params", [np.nan] * 2)[:2]


def _statsforecast(y: np.ndarray) -> Any:
    from statsforecast.models import ARIMA

    model = ARIMA(ORDER, PERIOD, SEASONAL[:3], include_mean=False)
    return list(model.fit(y).model_["coef"].values())


def _statsmodels(y: np.ndarray) -> Any:
    return _sarimax(y, simple_differencing=not np.isnan(y).any()).fit(disp=False).params[:2]


def _airline_score(y: np.ndarray, coefficients: Any) -> float:
    """With the variance at its best, and without the terms of the diffuse start."""
    found = _sarimax(y, use_exact_diffuse=True).filter([*coefficients[:2], 1.0], cov_type="none")
    found = found.filter_results
    counted = ~np.isnan(y) & (found.forecasts_error_diffuse_cov[0, 0] < 1e-9)
    errors, variances = found.forecasts_error[0, counted], found.forecasts_error_cov[0, 0, counted]
    return -0.5 * (counted.sum() * np.log(np.mean(errors**2 / variances)) + np.log(variances).sum())


def _structural_score(y: np.ndarray, variances: Any) -> float:
    return _components(y, use_exact_diffuse=True).loglike(variances)


def _airline() -> Any:
    import tsjax as tj

    return tj.ARIMA(ORDER, SEASONAL[:3], PERIOD)


def _with_gaps(panel: Panel) -> Panel:
    rng, gapped = np.random.default_rng(0), [y.copy() for y in panel]
    for y in gapped:
        y[1 + rng.choice(len(y) - 2, 2, replace=False)] = np.nan
    return gapped


def _ours(model: Any, panel: Panel, **options: Any) -> tuple[float, Any]:
    """Warm milliseconds for each series, and the fit."""
    import tsjax as tj

    def job() -> Any:
        return tj.fit(model, panel, progress=False, **options)

    fit = job()
    return 1e3 * warm_seconds(job) / len(panel), fit


def _theirs(fitter: Callable[[np.ndarray], Any], sample: Panel) -> tuple[float, list[Any]]:
    def attempt(y: np.ndarray) -> Any:
        try:
            return fitter(y)
        except (ValueError, RuntimeError, np.linalg.LinAlgError):
            return [np.nan] * 4

    attempt(sample[0])
    seconds, estimates = timed(lambda: [attempt(y) for y in sample])
    return 1e3 * seconds / len(sample), estimates


def _beside_peers(job: str, model: Any, panel: Panel, peers: dict[str, Any], score: Any) -> Row:
    import jax

    ours, fit = _ours(model, panel)
    step = max(len(panel) // SAMPLE, 1)
    sample = panel[::step]
    runs = {name: _theirs(peer, sample) for name, peer in peers.items() if _is_installed(name)}
    if not runs or not _is_installed("statsmodels"):
        return [job, f"{ours:.3g}", "none installed", "", "", f"{np.mean(fit.ok):.1%} ok"]
    estimates = {name: found for name, (_, found) in runs.items()}
    estimates["tsjax"] = np.column_stack(jax.tree.leaves(fit.params))[::step]
    scores = {
        name: [
            score(y, one) if np.isfinite(one).all() else np.nan
            for y, one in zip(sample, found, strict=True)
        ]
        for name, found in estimates.items()
    }
    best = np.nanmax(list(scores.values()), axis=0)
    below = {name: np.mean(~(np.array(found) >= best - 0.01)) for name, found in scores.items()}
    peer = min(runs, key=lambda name: runs[name][0])
    theirs, quality = runs[peer][0], f"below best: {below['tsjax']:.1%} against {below[peer]:.1%}"
    return [job, f"{ours:.3g}", peer, f"{theirs:.3g}", f"{theirs / ours:.0f} times faster", quality]


def _is_installed(name: str) -> bool:
    return importlib.util.find_spec(name) is not None


def airline(panel: Panel) -> list[Row]:
    """The airline model on complete series."""
    peers = {"rustima": _rustima, "statsforecast": _statsforecast, "statsmodels": _statsmodels}
    return [_beside_peers("Airline", _airline(), panel, peers, _airline_score)]


def gaps(panel: Panel) -> list[Row]:
    """The same with two values removed from each."""
    peers = {"statsforecast": _statsforecast, "statsmodels": _statsmodels}
    return [_beside_peers("Airline, gaps", _airline(), _with_gaps(panel), peers, _airline_score)]


def structural(panel: Panel) -> list[Row]:
    """The basic structural model, without gaps and with."""
    import tsjax as tj

    peers = {"statsmodels": lambda y: _components(y).fit(disp=False).params}
    jobs = {"BasicStructural(12)": panel, "BasicStructural(12), gaps": _with_gaps(panel)}
    model = tj.BasicStructural(PERIOD)
    return [_beside_peers(job, model, y, peers, _structural_score) for job, y in jobs.items()]


def options(panel: Panel) -> list[Row]:
    """Each option against the plain airline fit. They are chosen to keep the optimum."""
    import tsjax as tj

    model, rows = _airline(), []
    best = tj.fit(model, panel, progress=False)
    jobs = {
        "weights": (model, {"weights": [np.ones(len(y)) for y in panel]}),
        "fixed": (model, {"fixed": {"sma": np.asarray(best.params.sma)}}),
        "start": (model, {"start": model.init(panel[0])}),
        "penalty": (model, {"penalty": lambda params: 1e-6 * (params.ma**2).sum()}),
        "BoxCox(lam=1)": (tj.BoxCox(model, 1), {}),
        "BoxCox": (tj.BoxCox(model), {}),
    }
    for job, (wrapped, given) in jobs.items():
        (ours, fit), plain = _ours(wrapped, panel, **given), _ours(model, panel)[0]
        quality = f"below the plain fit: {np.mean(~(fit.loglik >= best.loglik - 0.01)):.1%}"
        rows.append(_against(f"Airline, {job}", ours, plain, quality))
    return rows


def research(panel: Panel) -> list[Row]:
    """Gradients and fits under `jit` and `vmap`, on up to 512 series of 100 points."""
    import jax

    import tsjax as tj

    model, y = _airline(), np.array([y[:100] for y in panel if len(y) >= 100][:512])
    plain, fit = _ours(model, list(y))
    with jax.enable_x64(True):
        data, params = jax.device_put((y, fit.params))
        gradient = jax.jit(jax.vmap(jax.grad(model.loglik)))
        fits = jax.jit(jax.vmap(lambda y: tj.fit(model, y).loglik))

        def each(function: Any, *arguments: Any) -> float:
            jax.block_until_ready(function(*arguments))
            return 1e3 * warm_seconds(lambda: jax.block_until_ready(function(*arguments))) / len(y)

        times = each(gradient, params, data), each(fits, data)
        slopes = np.abs(gradient(params, data).ma)[fit.status == tj.Status.CONVERGED]
        below = np.mean(~(np.asarray(fits(data)) >= fit.loglik - 0.01))
    at_optima = f"largest slope at the optima: {slopes.max(initial=0):.0e}"
    return [
        _against("jit(vmap(grad(loglik)))", times[0], plain, at_optima),
        _against("jit(vmap(fit))", times[1], plain, f"below the plain fit: {below:.1%}"),
    ]


def compiling(panel: Panel) -> list[Row]:
    """Tracing and compiling the gradient of a forecast through an ARIMA(1,1,1) fit."""
    import jax

    import tsjax as tj

    def forecast(y: Any) -> Any:
        return tj.fit(tj.ARIMA((1, 1, 1)), y).forecast(12).mean.mean()

    with jax.enable_x64(True):
        y = next(y[:100] for y in panel if len(y) >= 100)
        seconds, gradient = timed(lambda: np.asarray(jax.jit(jax.grad(forecast))(y)))
    job = "First jit(grad(...)) through a fit and forecast"
    return [[job, f"{1e3 * seconds:,.0f}", "", "", "", f"sum, which is 1: {gradient.sum():.6f}"]]


def _against(job: str, ours: float, plain: float, quality: str) -> Row:
    cost = f"{ours / plain:.2g} times the cost"
    return [job, f"{ours:.3g}", "the plain fit", f"{plain:.3g}", cost, quality]


PARTS = {part.__name__: part for part in (compiling, airline, gaps, structural, options, research)}


def measure(names: list[str], every: int) -> dict[str, Any]:
    """The rows of these parts."""
    panel = load("Airline")[::every]
    return {"rows": [row for name in names for row in PARTS[name](panel)]}


def table(names: list[str] | None = None, every: int = 1) -> str:
    """The results in Markdown, from a new process on one core."""
    header = ["Job", "Ours, ms", "Against", "Its ms", "Ratio", "Fit quality"]
    rows = in_new_process(measure, 1, names or list(PARTS), every)["rows"]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def main() -> None:
    parser = argparse.ArgumentParser(description="Time tsjax one step away from the plain fit.")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--every", type=int, default=1, help="use every K-th series")
    given = parser.parse_args()
    for name in set(given.parts) - set(PARTS):
        parser.error(f"there is no part {name}")
    print(table(given.parts, given.every))


if __name__ == "__main__":
    from benchmarks import cliffs  # the new process finds `measure` by its module's name

    cliffs.main()
