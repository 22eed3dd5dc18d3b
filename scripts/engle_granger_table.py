"""Simulate the null distribution of the Engle-Granger statistic.

Run `python scripts/engle_granger_table.py` to rewrite tsjax/stats/nulls/tables/engle_granger.json,
in the format of scripts/unit_root_tables.py. Lengths count the Dickey-Fuller regression's rows.
"""

import json

import numpy as np
from statsmodels.tsa.adfvalues import tau_2010s
from unit_root_tables import PROBABILITIES, TABLES, surfaces

VARIABLES = 12


def engle_granger_draws(rng: np.random.Generator, nobs: int, draws: int) -> dict[str, np.ndarray]:
    """Tau for each trend and number of independent random walks.

    Gram-Schmidt leaves of walk n its residual on the walks before it, so one factorisation serves
    every number of variables.
    """
    walks = rng.standard_normal((draws, VARIABLES, nobs + 1)).cumsum(2)
    terms = np.linalg.qr(np.vander(np.arange(nobs + 1.0), 2, increasing=True))[0].T
    statistics = {}
    for count, trend in enumerate(["n", "c", "ct"]):
        if count:
            walks -= (walks @ terms[count - 1])[..., None] * terms[count - 1]
        residuals = np.linalg.inv(np.linalg.cholesky(walks @ walks.mT)) @ walks
        # Each residual has unit length, which gives all its sums but one.
        lagged, current = 1 - residuals[..., -1] ** 2, 1 - residuals[..., 0] ** 2
        cross = np.vecdot(residuals[..., 1:], residuals[..., :-1])
        variance = (current - cross**2 / lagged) / (nobs - 1)
        tau = (cross - lagged) / np.sqrt(lagged * variance)
        statistics |= {f"{trend} {n}": tau[:, n - 1] for n in range(2, VARIABLES + 1)}
    return statistics


if __name__ == "__main__":
    rng = np.random.default_rng(1987)
    lengths = [19, 25, 35, 50, 80, 150, 400]
    table = surfaces(lambda n, draws: engle_granger_draws(rng, n, draws), lengths, 1, 150_000, 2)
    table = {name: np.pad(surface, ((0, 0), (0, 1))) for name, surface in table.items()}
    # MacKinnon (2010), "Critical values for cointegration tests", has far more draws.
    published = [PROBABILITIES.index(p) for p in (0.01, 0.05, 0.1)]
    powers = np.vander([0, 0.01, 0.04], 4, increasing=True).T
    for trend in ["c", "ct"]:
        for n in range(2, VARIABLES + 1):
            surface, exact = table[f"{trend} {n}"], tau_2010s[trend][n - 1]
            print(trend, n, "largest gap:", abs((surface[published] - exact) @ powers).max())
            surface[published] = exact
    rows = {"probabilities": PROBABILITIES} | {k: v.round(5).tolist() for k, v in table.items()}
    lines = [f'"{key}":{json.dumps(row, separators=(",", ":"))}' for key, row in rows.items()]
    (TABLES / "engle_granger.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
