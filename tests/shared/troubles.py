"""Series with the troubles of real life, made from a model's own simulations."""

import numpy as np


def troubled_panel(ordinary, *, gappy, branches_on_gaps):
    """By name, at most 16 series that are complete, or `gappy`.

    Compiling is most of the cost. So the first has the length that puts the panel on the program of
    the other shared tests, unless that is a long one, or for complete series only.
    """
    rng, long = np.random.default_rng(0), ordinary.shape[1] > 512
    first = 250 if long or (gappy and branches_on_gaps) else ordinary.shape[1]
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
    complete = {
        "ordinary": take(first),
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
    }
    if not gappy:  # with a gap each, they share the program of the gappy panel
        return {name: gaps(y, 0) if long and len(y) > 1 else y for name, y in complete.items()}
    return {
        "ordinary with gaps": gaps(take(first), 0.02),
        "empty": np.nan * noise(9),
        "season never observed": with_values(slice(1, None, 4), np.nan),
        "gaps at the end": with_values(slice(-5, None), np.nan),
        "half missing": gaps(take(), 0.5),
        "heavy tails": gaps(rng.standard_cauchy(noise(64).shape), 0.05),
        "skewed": gaps(np.exp(3 * noise(40)), 0.05),
        "line": gaps((0 * noise(20) + 1).cumsum(0), 0.05),
        "tiny": gaps(1e-9 * take(), 0.1),
        "far from zero": gaps(1e9 + take(), 0.1),
        "thirteen values": gaps(take(13), 0),
    }
