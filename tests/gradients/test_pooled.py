"""A shared slope with each series' own mean and variance: a regression solved by plain NumPy."""

import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import tsjax as tj

RNG = np.random.default_rng(0)
MODEL = tj.ARIMA((0, 0, 0))
X = RNG.normal(size=(80, 40, 1)) + RNG.normal(size=(80, 1, 1))
Y = (
    2 * X[..., 0]
    + RNG.normal(size=(80, 1))
    + RNG.uniform(0.5, 2, (80, 1)) * RNG.normal(size=(80, 40))
)


def shared_slope(y, x):
    """By iterated weighted least squares, with its error from the profile's curvature."""
    y, x, slope = y - y.mean(1, keepdims=True), x - x.mean(1, keepdims=True), 0
    for _ in range(100):
        variances = ((y - slope * x) ** 2).mean(1, keepdims=True)
        slope = (x * y / variances).sum() / (x * x / variances).sum()

    def profile(slope):
        return 20 * np.log(((y - slope * x) ** 2).mean(1)).sum()

    return slope, (
        (profile(slope + 1e-4) - 2 * profile(slope) + profile(slope - 1e-4)) / 1e-8
    ) ** -0.5


def test_estimates_and_errors_and_bad_series_change_nothing():
    y = np.vstack([Y, np.full(40, np.inf)])
    with pytest.warns(tj.FitWarning, match="1 infinite"):
        fit = tj.fit(MODEL, y, exog=np.vstack([X, X[:1]]), shared="beta")[:80]
    slope, error = shared_slope(Y, X[..., 0])
    assert (fit.status == tj.Status.CONVERGED).all()
    assert_allclose(fit.params.beta, slope, rtol=1e-6)
    assert_allclose(fit.params.mean, (Y - slope * X[..., 0]).mean(1), atol=1e-4)
    assert_allclose(fit.stderr.beta, error, rtol=1e-4)
    own = fit.params.sigma2 / 40 + (X[..., 0].mean(1) * error) ** 2
    assert_allclose(fit.stderr.mean, own**0.5, rtol=1e-4)


def test_mini_batches_come_within_a_standard_error():
    options = {"batch_size": 20, "optimizer": optax.adam(0.02), "max_steps": 200}
    fit = tj.fit(MODEL, Y, exog=X, shared=["beta"], **options)
    slope, error = shared_slope(Y, X[..., 0])
    assert abs(fit.params.beta[0, 0] - slope) < error / 2
    assert (fit.status == tj.Status.CONVERGED).all()


def test_a_pooled_fit_is_differentiable():
    x, y, direction = X[:4], Y[:4], RNG.normal(size=(4, 40))
    slope = jax.value_and_grad(lambda y: tj.fit(MODEL, y, exog=x, shared="beta").params.beta[2, 0])
    value, gradient = jax.jit(slope)(y)
    up, centre, down = (
        shared_slope(y + step * direction, x[..., 0])[0] for step in (1e-5, 0, -1e-5)
    )
    assert value == pytest.approx(centre)
    assert np.sum(gradient * direction) == pytest.approx((up - down) / 2e-5, rel=1e-4)


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (Y, {"shared": "slope"}, "parameters are"),
        (Y[0], {"shared": "mean"}, "need a panel"),
        (Y, {"shared": "mean", "fixed": {"mean": 0}}, "both shared and fixed"),
        (Y, {"batch_size": 8}, "shared"),
    ],
)
def test_bad_arguments(y, options, words):
    with pytest.raises(ValueError, match=words):
        tj.fit(MODEL, y, **options)


def test_sandwich_errors_of_a_shared_slope_are_whites(tmp_path):
    tj.save(tj.fit(MODEL, Y, exog=X, shared="beta"), tmp_path / "fit")
    fit = tj.load(tmp_path / "fit")
    x = X[..., 0] - X[..., 0].mean(-1, keepdims=True)
    weighted = x / fit.params.sigma2[:, None]
    white = np.sqrt(((weighted * fit.residuals) ** 2).sum()) / (weighted * x).sum()
    assert fit.shared == ("beta",)
    assert fit.sandwich_stderr.beta[0, 0] == pytest.approx(white, rel=0.05)
