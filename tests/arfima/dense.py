"""Plain, slow references: a dense Toeplitz covariance and a periodogram."""

import numpy as np
from scipy import linalg, signal, special, stats

import tsjax as tj


def make(d, ar=(), ma=(), mean=0.0, sigma2=1.0, beta=None):
    fields = (d, ar, ma, mean, sigma2, beta)
    return tj.ARFIMAParams(*(None if x is None else np.array(x, float) for x in fields))


def autocovariance(params, count, reach=2000):
    """Hosking's closed form for fractional noise, convolved with the ARMA's autocovariances."""
    d, k = float(params.d), np.arange(1, count + reach)
    noise = np.cumprod(
        np.r_[special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2, (k - 1 + d) / (k - d)]
    )
    psi = signal.lfilter(np.r_[1, params.ma], np.r_[1, -params.ar], np.eye(1, reach + 1)[0])
    arma = signal.correlate(psi, psi)
    return params.sigma2 * signal.convolve(np.r_[noise[reach:0:-1], noise], arma, "valid")


def covariance(params, count):
    return linalg.toeplitz(autocovariance(params, count))


def loglik(params, y):
    seen = ~np.isnan(y)
    root = linalg.cholesky(covariance(params, len(y))[np.ix_(seen, seen)], lower=True)
    errors = linalg.solve_triangular(root, y[seen] - params.mean, lower=True)
    return stats.norm.logpdf(errors).sum() - np.log(np.diag(root)).sum()


def conditional(params, y, h):
    """The mean and covariance of the next `h` values."""
    full, past = covariance(params, len(y) + h), np.flatnonzero(~np.isnan(y))
    weights = linalg.solve(full[np.ix_(past, past)], full[past, -h:]).T
    mean = params.mean + weights @ (y[past] - params.mean)
    return mean, full[-h:, -h:] - weights @ full[past, -h:]


def draw(params, count, seed):
    noise = np.random.default_rng(seed).normal(size=count)
    return params.mean + linalg.cholesky(covariance(params, count), lower=True) @ noise


def whittle_variance(d, ar, ma, y):
    """The mean over the nonzero Fourier frequencies of periodogram / spectral shape."""
    z = np.exp(-2j * np.pi * np.arange(1, len(y)) / len(y))
    shape = abs(1 + ma * z) ** 2 / abs(1 - ar * z) ** 2 * abs(1 - z) ** (-2 * d)
    return (abs(np.fft.fft(y)[1:]) ** 2 / shape).sum() / len(y) ** 2
