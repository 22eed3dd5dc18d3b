"""Plain, slow versions of the models, and parameters to run them with."""

import numpy as np
from arch import arch_model

import tsjax as tj

RETURNS = tj.datasets.load("dem2gbp")
SHAPES = {"normal": {}, "t": {"nu": 6.0}, "skewt": {"nu": 6.0, "skew": -0.3}, "ged": {"nu": 1.3}}
WEIGHTS = {
    tj.GARCH: {"omega": 0.02, "alpha": [0.1, 0.03], "beta": [0.5, 0.3]},
    tj.GJRGARCH: {"omega": 0.02, "alpha": [0.06, 0.03], "gamma": [0.1, -0.02], "beta": [0.5, 0.3]},
    tj.EGARCH: {"omega": -0.1, "alpha": [0.2, 0.05], "gamma": [-0.08, 0.02], "beta": [0.6, 0.3]},
    tj.APARCH: {
        "omega": 0.03,
        "alpha": [0.1, 0.03],
        "gamma": [0.3, -0.2],
        "beta": [0.5, 0.3],
        "delta": 1.3,
    },
}


def make_params(**fields):
    return tj.GARCHParams(**{"mean": None} | {k: np.array(v, float) for k, v in fields.items()})


def second_order(variant, dist):
    """A (2, 2) model with a constant mean, its parameters, and the same model in `arch`."""
    fields = {"mean": 0.01, **WEIGHTS[variant], **SHAPES[dist]}
    vol = {tj.EGARCH: "EGARCH", tj.APARCH: "APARCH"}.get(variant, "GARCH")
    peer = arch_model(RETURNS, vol=vol, p=2, o=2 * ("gamma" in fields), q=2, dist=dist)
    model = variant(2, 2, dist=dist, presample="backcast")
    return model, make_params(**fields), peer.fix(np.hstack(list(fields.values())))


def garch_variances(params, residuals, intercepts=None):
    """GARCH(1, 1) variances for each residual and the next; a gap's square is its variance."""
    square = variance = np.nanmean(residuals**2)
    variances = []
    for t, residual in enumerate([*residuals, np.nan]):
        omega = params.omega if intercepts is None else intercepts[t]
        variance = omega + params.alpha[0] * square + params.beta[0] * variance
        square = variance if np.isnan(residual) else residual**2
        variances.append(variance)
    return np.array(variances)


def simulate_garch(rng, count, length, alpha, beta):
    """(count, length) of normal GARCH(1, 1) with unit variance."""
    variance, rows = np.ones(count), []
    for _ in range(length + 100):
        rows.append(np.sqrt(variance) * rng.standard_normal(count))
        variance = 1 - alpha - beta + alpha * rows[-1] ** 2 + beta * variance
    return np.array(rows[100:]).T
