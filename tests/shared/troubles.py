"""Series with the troubles of real life, made from a model's own simulations."""

import numpy as np


def troubled_panel(ordinary, seed):
    """By name, at most 16 complete series and 16 with gaps, each half led by a full-length one.

    So they run on the compiled programs of the other shared tests.
    """
    rng = np.random.default_rng(seed)
    rows = iter(ordinary)

    def take(length=None):
        return next(rows)[: length or rng.integers(80, 130)].copy()

    def with_values(where, value, length=None):
        y = take(length)
        y[where] = value
        return y

    def noise(length):
        return rng.normal(size=(length, *ordinary.shape[2:]))

    def gaps(y, share):
        y = np.array(y, float)
        y[1:][rng.random(len(y) - 1) < share] = np.nan
        y[len(y) // 2] = np.nan
        return y

    spike = take()
    spike[-1] += 30 * np.ptp(spike, axis=0)
    run = int(rng.integers(20, 40))
    return {
        "ordinary": take(ordinary.shape[1]),
        "ordinary with gaps": gaps(take(ordinary.shape[1]), 0.02),
        "ordinary and short": take(150),
        "launch": with_values(slice(None, -int(rng.integers(2, 12))), 0),
        "discontinuation": with_values(slice(-int(rng.integers(4, 30)), None), 0),
        "last spike": spike,
        "run of zeros": with_values(slice(run, 2 * run), 0),
        "one spike in zeros": with_values(np.arange(60) != rng.integers(60), 0, 60),
        "intermittent": 1.0 * rng.poisson(0.2, noise(70).shape),
        "constant": 0 * noise(20) + 7,
        "one value": take(1),
        "five values": take(5),
        "growth": 1.1 ** (1 + noise(50) / 9).cumsum(0),
        "huge": 1e9 * take(),
        "empty": np.nan * noise(9),
        "season never observed": with_values(slice(seed + 1, None, 4), np.nan),
        "gaps at the end": with_values(slice(-5, None), np.nan),
        "half missing": gaps(take(), 0.5),
        "heavy tails": gaps(rng.standard_cauchy(noise(64).shape), 0.05),
        "skewed": gaps(np.exp(3 * noise(40)), 0.05),
        "line": gaps((0 * noise(20) + 1).cumsum(0), 0.05),
        "tiny": gaps(1e-9 * take(), 0.1),
        "far from zero": gaps(1e9 + take(), 0.1),
        "thirteen values": gaps(take(13), 0),
    }
