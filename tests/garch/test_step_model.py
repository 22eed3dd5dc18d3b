import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tsjax as tj
from benchmarks.by_hand import MyGARCH
from tests.garch.reference import RETURNS, garch_variances, make_params

PARAMS = {"mean": 0.01, "omega": 0.02, "alpha": 0.12, "beta": 0.8}
Y = RETURNS[:400].copy()
Y[[0, 1, 50, 51, 399]] = np.nan


class MedianOfThree(tj.StepModel):
    """log y is normal around the median of the last three logs, plus b log x."""

    def init(self, y, *, exog):
        return {"b": jnp.nanmean(y) * 0 + exog[0, 0] * 0, "scale": 1.0}

    def constrain(self, free):
        return {"b": free[0], "scale": jnp.exp(free[1])}

    def unconstrain(self, params):
        return jnp.array([params["b"], jnp.log(params["scale"])])

    def start(self, _params, _y, *, exog):
        return jnp.zeros(3, exog.dtype), 0

    def step(self, params, state, y, *, exog):
        logs, time = state
        center = jnp.sort(logs)[1] + params["b"] * jnp.log(exog[0])
        density = jax.scipy.stats.norm.logpdf(jnp.log(y), center, params["scale"]) - jnp.log(y)
        return (logs.at[time % 3].set(jnp.log(y)), time + 1), density

    def skip(self, _params, state, **_):
        return state[0], state[1] + 1


def test_the_likelihood_and_filter_equal_a_plain_loop():
    built_in = make_params(mean=np.nanmean(Y), omega=0.02, alpha=[0.12], beta=[0.8])
    params, errors = {**PARAMS, "mean": built_in.mean}, Y - built_in.mean
    variances = np.append([np.nan] * 2, garch_variances(built_in, errors[2:]))
    found = MyGARCH().filter(params, Y)
    assert_allclose([*found.variance, found.state], variances, rtol=1e-11)
    assert_allclose(found.residuals, errors)
    terms = np.nan_to_num(stats.norm.logpdf(errors, scale=np.sqrt(variances[:-1])))
    assert_allclose(MyGARCH().loglik_terms(params, Y), terms, rtol=1e-11)


def test_a_fit_in_raw_units_finds_the_published_estimates():
    fit = tj.fit(MyGARCH(), RETURNS / 100)
    assert fit.status == tj.Status.CONVERGED
    assert_allclose([fit.params["alpha"], fit.params["beta"]], [0.153134, 0.805974], atol=1e-4)
    assert_allclose(fit.stderr["alpha"], 0.0265228, rtol=2e-3)


def test_a_search_that_a_held_value_blocks_has_not_converged():
    rising = RETURNS[:600] * np.exp(np.arange(600) / 100)
    fit = tj.fit(MyGARCH(), [RETURNS[:600], rising], fixed={"beta": 0.87})
    assert fit.params["alpha"][0] < 0.12 and fit.params["alpha"][1] == pytest.approx(0.13, abs=1e-5)
    assert fit.status.tolist() == [tj.Status.CONVERGED, tj.Status.NOT_CONVERGED]
    with pytest.warns(tj.FitWarning, match=r"model.unconstrain\(p\)"):
        tj.fit(MyGARCH(), [RETURNS[:600], rising], fixed={"beta": 1.5})


def test_a_step_that_sorts_and_scatters_is_fitted_exactly_with_gaps_and_regressors():
    rng = np.random.default_rng(0)
    y, x = rng.lognormal(size=(2, 2, 60))
    y[0, :4] = y[0, 40] = y[1, 20] = x[1, 30] = np.nan
    fit = tj.fit(MedianOfThree(), y, exog=x[..., None])
    for row, (values, regressor) in enumerate(zip(np.log(y), np.log(x), strict=True)):
        logs, pairs, first = np.zeros(3), [], np.argmax(~np.isnan(values))
        for time, (value, log_x) in enumerate(zip(values[first:], regressor[first:], strict=True)):
            if not np.isnan(value + log_x):
                pairs.append((log_x, value - np.median(logs)))
                logs[time % 3] = value
        u, v = np.transpose(pairs)
        assert_allclose(fit.params["b"][row], u @ v / (u @ u), atol=1e-6)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"step": lambda _self, _p, v, _y: v}, "next state and one log density"),
        ({"skip": lambda _self, _p, v: (v, v), "start": lambda *_: 1.0}, "skip must return"),
        ({"start": lambda *_: 1}, "0.0 rather than 0"),
    ],
)
def test_mistakes_in_a_step_are_named(methods, message):
    with pytest.raises(ValueError, match=message):
        type("Mistaken", (MyGARCH,), methods)().loglik(PARAMS, Y)
