"""Bootstrap bands for the impulse responses of a VAR, against the same loop over statsmodels."""

from typing import Any

import jax
import numpy as np

import tsjax as tj
from benchmarks.processes import timed, warm_seconds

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


def run(replications: int = 2000, peer_replications: int = 400) -> dict[str, Any]:
    """Seconds for `replications`; statsmodels runs `peer_replications`, scaled up to match."""
    y = np.diff(np.log(tj.datasets.load("us_macro")[:, :3]), axis=0)
    fit, key = tj.fit(tj.VAR(LAGS), y), jax.random.key(0)

    def ours() -> Any:
        return fit.bootstrap_bands(HORIZON, replications=replications, key=key)

    first_call, warm = timed(ours)[0], warm_seconds(ours)
    statsmodels_bands(y, 2)  # its imports and caches are not timed
    peer = timed(lambda: statsmodels_bands(y, peer_replications))[0]
    peer *= replications / peer_replications
    return {
        "job": f"{replications} bootstrap replications, VAR({LAGS}) of 3 series, {HORIZON} steps",
        "first_call_seconds": first_call,
        "warm_seconds": warm,
        "statsmodels_seconds": peer,
        "speedup": peer / warm,
        "note": f"statsmodels was timed on {peer_replications} replications and scaled up.",
    }
