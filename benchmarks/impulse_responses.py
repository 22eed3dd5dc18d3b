"""Bootstrap bands for the impulse responses of a VAR, against the same loop over statsmodels."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import tsjax as tj

LAGS, HORIZON = 2, 10


def statsmodels_bands(y: np.ndarray, replications: int) -> np.ndarray:
    """Resample the residuals, rebuild the series, refit, and take percentiles of the responses."""
    from statsmodels.tsa.api import VAR

    fitted, rng, draws = VAR(y).fit(LAGS), np.random.default_rng(0), []
    intercept, slopes = fitted.params[0], fitted.params[1:]
    oldest_first = slopes.reshape(LAGS, y.shape[1], -1)[::-1].reshape(slopes.shape)
    residuals = fitted.resid - fitted.resid.mean(0)
    for _ in range(replications):
        sample = np.vstack([y[:LAGS], intercept + rng.choice(residuals, len(residuals))])
        for t in range(LAGS, len(y)):
            sample[t] += sample[t - LAGS : t].ravel() @ oldest_first
        draws.append(VAR(sample).fit(LAGS).orth_ma_rep(HORIZON))
    return np.quantile(draws, [0.025, 0.975], axis=0)


def timed(job: Callable[[], Any]) -> tuple[float, float]:
    """Seconds on the clock, and on all processors together."""
    wall, cpu = time.perf_counter(), time.process_time()
    job()
    return time.perf_counter() - wall, time.process_time() - cpu


def run(replications: int = 2000, peer_replications: int = 400) -> dict[str, Any]:
    """Seconds for `replications`; statsmodels runs `peer_replications`, scaled up to match."""
    y = np.diff(np.log(tj.datasets.load("us_macro")[:, :3]), axis=0)
    fit, key = tj.fit(tj.VAR(LAGS), y), jax.random.key(0)

    def ours() -> Any:
        return fit.bootstrap_bands(HORIZON, replications=replications, key=key)

    first_call, _ = timed(ours)
    warm, warm_cpu = np.median([timed(ours) for _ in range(5)], axis=0).tolist()
    statsmodels_bands(y, 2)  # its imports and caches are not timed
    peer, peer_cpu = (
        seconds * replications / peer_replications
        for seconds in timed(lambda: statsmodels_bands(y, peer_replications))
    )
    return {
        "job": f"{replications} bootstrap replications, VAR({LAGS}) of 3 series, {HORIZON} steps",
        "first_call_seconds": first_call,
        "warm_seconds": warm,
        "statsmodels_seconds": peer,
        "speedup": peer / warm,
        "cpu_speedup": peer_cpu / warm_cpu,
        "warm_cpu_seconds": warm_cpu,
        "note": f"statsmodels was timed on {peer_replications} replications and scaled up.",
    }


if __name__ == "__main__":
    for name, value in run().items():
        print(f"{name}: {value}")
