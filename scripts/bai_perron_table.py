"""Simulate the null distributions of Bai and Perron's sup-F and UDmax statistics.

Run `python scripts/bai_perron_table.py` to rewrite tsjax/stats/nulls/tables/bai_perron.json. With
a known variance, the statistic for m breaks in k coefficients is the largest chi-square over the
partitions, divided by m. Its root, less that of k, is smooth in k and in the number of rows, and
each quantile of that is stored as weights on `surface_terms`.
"""

import numpy as np
from unit_root_tables import write

from tsjax.stats.nulls.partitions import MOST_BREAKS, surface_terms

PROBABILITIES = [0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999]
COEFFICIENTS = (1, 2, 3, 5, 9, 20)
LENGTHS = (40, 80, 160)
DRAWS, BATCH = 20_000, 250


def largest_gains(gain: np.ndarray, shortest: int, most: int) -> np.ndarray:
    """The most that 1 to `most` breaks explain, if rows i to j - 1 explain `gain[j, i]`."""
    n, best, found = len(gain) - 1, gain[:, 0], []
    for breaks in range(1, most + 1):
        first, extended = breaks * shortest, np.zeros_like(best)
        ends = range(first + shortest, n - shortest + 1) if breaks < most else []
        for end in [*ends, n]:
            starts = slice(first, end - shortest + 1)
            extended[end] = (best[starts] + gain[end, starts]).max(0)
        best = extended
        found.append(best[n] - gain[n, 0])
    return np.array(found)


def draws(rng: np.random.Generator) -> dict[tuple[str, int, int], np.ndarray]:
    """A batch of each statistic, by row of the table, coefficients and length."""
    finest, found = LENGTHS[-1], {}
    gain = np.zeros((finest + 1, finest + 1, BATCH), np.float32)
    for k in range(1, COEFFICIENTS[-1] + 1):
        walk = np.pad(rng.standard_normal((finest, BATCH), np.float32).cumsum(0), ((1, 0), (0, 0)))
        for end in range(1, finest + 1):
            sizes = np.arange(end, 0, -1, dtype=np.float32)[:, None]
            gain[end, :end] += (walk[end] - walk[:end]) ** 2 / sizes
        # The same paths serve every length, so that the differences between lengths are precise.
        for n in LENGTHS if k in COEFFICIENTS else ():
            for trim, most in MOST_BREAKS.items():
                gains = largest_gains(gain[:: finest // n, :: finest // n], round(trim * n), most)
                each = gains / np.arange(1, most + 1)[:, None]
                for m in range(1, most + 1):
                    found[f"sup_f {trim} {m}", k, n] = each[m - 1]
                    found[f"udmax {trim} {m}", k, n] = each[:m].max(0)
    return found


if __name__ == "__main__":
    rng = np.random.default_rng(1998)
    batches = [draws(rng) for _ in range(DRAWS // BATCH)]
    cases = [(k, n) for k in COEFFICIENTS for n in LENGTHS]
    terms, table = surface_terms(*np.transpose(cases)), {}
    for row in dict.fromkeys(key[0] for key in batches[0]):
        excess = [
            np.quantile(np.concatenate([x[row, k, n] for x in batches]), PROBABILITIES) ** 0.5
            - k**0.5
            for k, n in cases
        ]
        table[row] = np.linalg.lstsq(terms, np.array(excess))[0].T
    write("bai_perron", table, 3, PROBABILITIES)
