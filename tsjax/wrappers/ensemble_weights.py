"""An ensemble's weights, learned from its members' backtests."""

from collections.abc import Sequence

import numpy as np

from tsjax.evaluation.backtest_result import Backtest


def pooled_weights(backtests: Sequence[Backtest]) -> list[float]:
    """The weights, with sum 1, whose average has the least RMSSE over the windows that all share.

    They are pulled towards equal ones by as much as one window for each member, so none is 0.
    """
    from scipy.optimize import minimize
    from scipy.special import log_softmax

    h = backtests[0].mean.shape[-1]
    scale = np.ravel(backtests[0]._squared_scale)
    errors = np.stack([result.errors.reshape(-1, h) for result in backtests], axis=-1)
    seen = np.isfinite(errors).all(2) & (scale > 0)[:, None]
    if not (kept := seen.any(1)).any():
        raise ValueError(
            "There is no window to which every member could be fitted and whose past varies. Use "
            "fewer windows or a shorter horizon, or leave out the member that fails."
        )
    errors = np.where(seen[:, :, None], errors, 0)[kept]
    products = errors.swapaxes(1, 2) @ errors / (seen.sum(1) * scale)[kept, None, None]

    def loss(free: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_softmax(free)
        weights, count = np.exp(logs), len(products)
        pulls = products @ weights
        scores = np.sqrt(np.maximum(pulls @ weights, 1e-24))
        slopes = weights * (pulls / scores[:, None]).sum(0) / scores.sum() - 1 / count
        return np.log(scores.mean()) - logs.sum() / count, slopes - weights * slopes.sum()

    best = minimize(loss, np.zeros(len(backtests)), jac=True, method="BFGS", tol=1e-8)
    return np.exp(log_softmax(best.x)).tolist()
