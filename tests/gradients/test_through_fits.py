"""Derivatives of a forecast through the fit, against finite differences of refits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as tj
from tests.shared.cases import CASES

FAMILIES = ["regression_arma", "ses", "garch", "arfima", "threshold", "var", "local_level"]
NILE = tj.datasets.load("nile") / 100
SERIES = np.diff(np.log(tj.datasets.load("us_macro")[:151, :2]), axis=0) * 100
RETURNS = tj.datasets.load("dem2gbp")[:250]
AR = tj.ARIMA((1, 0, 0))


def agrees_with_differences(function, *inputs, step=1e-5):
    """`function` is differentiated under `grad`, and refitted on concrete inputs."""
    gradients, rng = jax.grad(lambda inputs: function(*inputs))(inputs), np.random.default_rng(0)
    for place, (value, gradient) in enumerate(zip(inputs, gradients, strict=True)):
        if value is None:
            continue
        direction = rng.normal(size=np.shape(value))
        up, down = (
            function(*inputs[:place], value + side * step * direction, *inputs[place + 1 :])
            for side in (1, -1)
        )
        assert np.isfinite(gradient).all()
        assert np.sum(gradient * direction) == pytest.approx((up - down) / (2 * step), rel=2e-3)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=pytest.mark.xdist_group(x)) for x in FAMILIES]
)
def test_gradients_in_the_data_and_regressors(name):
    case, rng = CASES[name], np.random.default_rng(0)
    exog = rng.normal(size=(151, case.n_exog)) if case.n_exog else None
    y = RETURNS if name == "garch" else SERIES if case.columns else SERIES[:, 0]

    def upper_bound(y, exog):
        past, future = (None, None) if exog is None else (exog[:-1], exog[-1:])
        fit = tj.fit(case.model, y, exog=past, tolerance=1e-9)
        return fit.forecast(1, 90, future).upper[90].sum()

    agrees_with_differences(upper_bound, y, exog)


def test_an_optimum_in_a_corner_follows_its_observation():
    model, y = tj.EGARCH(), tj.datasets.load("dem2gbp")[300:550]
    residuals = np.abs(tj.fit(model, y).residuals)
    row, direction = residuals.argmin(), np.random.default_rng(0).normal(size=len(y))
    assert residuals[row] < 1e-6

    def outcome(y, **options):
        params = tj.fit(model, y, **options).params
        return jnp.stack([params.mean, params.beta[0], params.alpha[0]])

    found = jax.jit(lambda y: jax.jvp(outcome, (y,), (direction,))[1])(y)
    # With the mean held at that observation the problem is smooth, and so can be solved precisely.
    moved = (y + 1e-5 * direction, y - 1e-5 * direction)
    up, down = (outcome(x, fixed={"mean": x[row]}, tolerance=1e-10) for x in moved)
    assert_allclose(found, (up - down) / 2e-5, rtol=2e-3)


def test_gradients_in_weights_penalty_strength_and_held_values():
    model = tj.ETS("AAN")

    @jax.jit
    @jax.value_and_grad
    def alpha(inputs):
        def penalty(params):
            return inputs["strength"] * (params.alpha - 0.5) ** 2

        options = {
            "weights": inputs["weights"],
            "penalty": penalty,
            "fixed": {"beta": inputs["beta"]},
        }
        return tj.fit(model, NILE, **options, tolerance=1e-9).params.alpha

    inputs = {"weights": np.linspace(0.5, 1, 100), "strength": 20.0, "beta": 0.05}
    for name, gradient in alpha(inputs)[1].items():
        up, down = (alpha(inputs | {name: inputs[name] * x})[0] for x in (1.001, 0.999))
        assert np.sum(gradient * inputs[name]) == pytest.approx(float(up - down) / 2e-3, rel=1e-3)


def test_jit_vmap_and_jvp_agree_with_a_plain_fit_and_a_bad_series_has_no_gradient():
    panel = np.stack([NILE, NILE[::-1], np.full(100, np.nan)])
    mapped = jax.vmap(lambda y: tj.fit(AR, y).params.mean)
    means, slopes = jax.jit(lambda y: jax.jvp(mapped, (y,), (jnp.ones_like(y),)))(panel)
    assert_allclose(means[:2], tj.fit(AR, panel[:2]).params.mean, rtol=1e-6)
    assert np.isnan(means[2])
    assert_allclose(slopes, [1, 1, 0], atol=1e-6)  # moving a series moves its mean


def test_second_derivatives_pass_through_a_fit_in_a_scan():
    def variance(scale):  # scale ** 2 times the sample variance
        return jax.lax.map(
            lambda y: tj.fit(tj.ARIMA((0, 0, 0)), scale * y).params, NILE[None]
        ).sigma2[0]

    assert jax.grad(jax.grad(variance))(3.0) == pytest.approx(2 * NILE.var())


def test_a_parameter_on_its_boundary_stays_there():
    y = np.cumsum(np.cumsum(np.random.default_rng(0).normal(size=60)))

    def alpha(y):
        fit = tj.fit(tj.SES(), y)
        return fit.params.alpha, fit.status

    gradient, status = jax.jit(jax.grad(alpha, has_aux=True))(y)
    assert status == tj.Status.BOUNDARY and np.abs(gradient).max() < 1e-6


def test_weights_a_penalty_and_a_loss_have_their_closed_forms():
    model, weights = tj.ARIMA((0, 0, 0)), np.arange(100.0)
    assert tj.fit(model, NILE, weights=weights).params.mean == pytest.approx(
        np.average(NILE, weights=weights)
    )
    ridge = tj.fit(model, NILE, fixed={"sigma2": 2.0}, penalty=lambda p: 25 * p.mean**2)
    assert (ridge.params.mean, ridge.stderr.mean) == pytest.approx((NILE.mean() / 2, 0.1))
    quantile = tj.fit(
        model, NILE, loss=lambda p, y: tj.evaluation.pinball_loss(y, 0 * y + p.mean, 0.875)
    )
    assert quantile.params.mean == pytest.approx(np.sort(NILE)[87], rel=1e-3)


def test_a_bad_loss_or_parameter_tree_gets_a_clear_error():
    with pytest.raises(ValueError, match="must return a scalar"):
        tj.fit(AR, NILE, loss=lambda params, y: y - params.mean)
    wrong = tj.ARIMAParams(np.zeros(2), *[np.zeros(0)] * 3, 1.0, 0.0)
    with pytest.raises(ValueError, match=r"ar is \(2,\) but should be \(1,\)"):
        AR.loglik(wrong, NILE)
    with pytest.raises(ValueError, match=r"start\.ar must have shape"):
        tj.fit(AR, NILE, start=wrong)
