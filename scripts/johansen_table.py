"""Simulate the limiting distributions of Johansen's trace and maximum-eigenvalue statistics.

Run `python scripts/johansen_table.py` to rewrite tsjax/stats/nulls/tables/johansen.json. Each path
is used at two resolutions, and their quantiles are extrapolated to infinitely many steps.
"""

import json
from pathlib import Path

import numpy as np

STEPS, BATCH = 400, 2000
# The most common trends that a run serves, and its draws: few trends have the longest tails.
RUNS = ((12, 100_000), (3, 500_000))
PROBABILITIES = [0.99, 0.95, 0.9, 0.8, 0.65, 0.5, 0.35, 0.2, 0.15, 0.1, 0.05, 0.025, 0.01, 0.002]
# For each case: its powers of time, how many are removed, and how many terms beyond n remain.
CASES = {
    "none": (0, 0, 0),
    "restricted_constant": (1, 0, 1),
    "constant": (2, 1, 0),
    "restricted_trend": (2, 1, 1),
    "trend": (3, 2, 0),
}


def statistics(shocks: np.ndarray) -> np.ndarray:
    """(2, cases, trends, draws) from white noise (draws, trends, steps).

    Gram-Schmidt nests the regressors, so one factorisation serves every number of trends.
    """
    draws, most, steps = shocks.shape
    time = np.vander(np.linspace(-1, 1, steps), 3, increasing=True).T
    walks = (shocks.cumsum(2) - shocks) / np.sqrt(steps)
    terms = np.concatenate([np.broadcast_to(time, (draws, 3, steps)), walks], axis=1)
    gram, cross = terms @ terms.mT, terms @ shocks.mT
    found = np.empty((2, len(CASES), most, draws))
    for case, (powers, removed, spare) in enumerate(CASES.values()):
        rows = np.r_[:powers, 3 : 3 + most]
        white = np.linalg.solve(np.linalg.cholesky(gram[:, rows][:, :, rows]), cross[:, rows])
        for n in range(1, most + 1):
            block = white[:, removed : removed + n + spare, :n]
            values = np.linalg.eigvalsh(block.mT @ block)
            found[:, case, n - 1] = values.sum(1), values[:, -1]
    return found


def limit_quantiles(rng: np.random.Generator, most: int, draws: int) -> np.ndarray:
    """(2, cases, trends, probabilities)."""
    fine, coarse = [], []
    for _ in range(draws // BATCH):
        shocks = rng.standard_normal((BATCH, most, STEPS))
        fine.append(statistics(shocks))
        coarse.append(statistics((shocks[..., ::2] + shocks[..., 1::2]) / np.sqrt(2)))
    fine, coarse = np.concatenate(fine, axis=-1), np.concatenate(coarse, axis=-1)
    # The bias is close to a factor, which the means measure with far less noise than the tails.
    factor = fine.mean(-1, keepdims=True) / coarse.mean(-1, keepdims=True)
    return factor * np.moveaxis(np.quantile(fine, 1 - np.array(PROBABILITIES), axis=-1), 0, -1)


if __name__ == "__main__":
    rng, table = np.random.default_rng(1991), np.empty((2, len(CASES), 12, len(PROBABILITIES)))
    for most, draws in RUNS:
        table[:, :, :most] = limit_quantiles(rng, most, draws)
    rows = {"probabilities": PROBABILITIES} | {
        f"{test} {case}": [[float(f"{x:.5g}") for x in row] for row in table[i, j]]
        for i, test in enumerate(("trace", "max_eigen"))
        for j, case in enumerate(CASES)
    }
    lines = [f'"{key}":{json.dumps(row, separators=(",", ":"))}' for key, row in rows.items()]
    target = Path(__file__).parents[1] / "tsjax/stats/nulls/tables/johansen.json"
    target.write_text("{\n" + ",\n".join(lines) + "\n}\n")
