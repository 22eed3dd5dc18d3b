"""Plain, slow references: one regression for each candidate, and one loop for each path."""

import itertools
import math

import numpy as np

import tsjax as tj

LYNX = np.log10(tj.datasets.load("lynx"))


def lagged(y, lag):
    return np.r_[np.full(lag, np.nan), y[: len(y) - lag]]


def design(y, order):
    return np.column_stack([np.ones(len(y)), *(lagged(y, k) for k in range(1, order + 1))])


def splits(y, z, orders, trim=0.15, common=False, weights=None):
    """(log-likelihood, thresholds, coefficients, variances) of every admissible split."""
    x = design(y, max(orders))
    used = ~np.isnan(x.sum(1) + y + z)
    w = np.ones(len(y)) if weights is None else weights
    x, y, z, w = x[used], y[used], z[used], w[used]
    values = np.unique(z)
    fewest = [max(math.ceil(trim * len(y) - 1e-9), order + 3) for order in orders]
    found = []
    for thresholds in itertools.combinations((values[1:] + values[:-1]) / 2, len(orders) - 1):
        regime = np.searchsorted(thresholds, z)
        if (np.bincount(regime, minlength=len(orders)) < fewest).any():
            continue
        coefs, rss, mass = [], [], np.bincount(regime, w)
        for j, order in enumerate(orders):
            root = np.sqrt(w[regime == j])
            a, b = x[regime == j, : order + 1] * root[:, None], y[regime == j] * root
            coefs.append(np.linalg.lstsq(a, b)[0])
            rss.append(((b - a @ coefs[-1]) ** 2).sum())
        sigma2 = sum(rss) / mass.sum() if common else np.array(rss) / mass
        loglik = -0.5 * (mass * (np.log(2 * np.pi * sigma2) + 1)).sum()
        found.append((loglik, np.array(thresholds), coefs, sigma2))
    return found


def best_split(*args, **kwargs):
    return max(splits(*args, **kwargs), key=lambda split: split[0])


def tar_params(thresholds, intercept, ar, sigma2):
    return tj.TARParams(*(np.array(x, float) for x in (thresholds, intercept, ar, sigma2)))


def tar_paths(params, delay, past, shocks):
    """Continue `past` under `shocks` (h, ...); gives (h, ...)."""
    values = [np.full(shocks.shape[1:], value) for value in past]
    for shock in shocks:
        j = np.searchsorted(params.thresholds, values[-delay])
        mean = params.intercept[j] + sum(a[j] * values[-1 - k] for k, a in enumerate(params.ar.T))
        values.append(mean + np.sqrt(params.sigma2[j]) * shock)
    return np.array(values[len(past) :])


def tar_draw(params, delay, shape, seed):
    """A series (n,), or for `shape` (N, n) a panel."""
    *count, n = np.atleast_1d(shape)
    shocks = np.random.default_rng(seed).normal(size=(n + 100, *count))
    return tar_paths(params, delay, np.zeros(5), shocks)[100:].T
