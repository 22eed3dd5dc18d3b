"""A user's own matrices: fitting them, awkward diffuse starts, and mistakes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

import tsjax as tj
from tsjax.numerics.state_space import decorrelate, stationary_moments

NILE = tj.datasets.load("nile")
POSITIVE = {"level": (0, None), "noise": (0, None)}
START = {"level": 1.0, "noise": 1.0}


def level(params, **changes):
    fields = {"transition": 1, "observation": 1, "diffuse": True}
    variances = {"transition_cov": params["level"], "observation_cov": params["noise"]}
    return tj.SystemMatrices(**fields | variances | changes)


def test_a_panel_is_fitted_from_a_poor_start_in_any_units():
    noise = np.random.default_rng(3).normal(size=80)
    panel = [NILE, 1e6 * NILE, 1e-6 * NILE, np.diff(noise), NILE[:2]]
    with pytest.warns(tj.FitWarning, match="too.short"):
        fit = tj.fit(tj.StateSpace(level, START, bounds=POSITIVE), panel)
    units = np.array([1, 1e12, 1e-12])
    assert_allclose(fit.params["noise"][:3] / units, 15098.5, rtol=1e-4)
    assert_allclose(fit.params["level"][:3] / units, 1469.18, rtol=1e-3)
    assert fit.status.tolist() == [0, 0, 0, tj.Status.BOUNDARY, tj.Status.TOO_SHORT]
    assert fit.nobs[:4].tolist() == [99, 99, 99, 78]


def test_diffuse_coefficients_give_least_squares():
    """The regressors differ in size by 1e8, and a step stays 0 for most of the sample."""

    def regression(params, exog):
        return level(params, transition=jnp.eye(3), observation=exog, transition_cov=0)

    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(100), 1e8 * rng.normal(size=100), np.arange(100) >= 70])
    found = tj.StateSpace(regression, START, n_exog=3).smooth(START, NILE, exog=x).states
    scale = np.array([1, 1e8, 1])
    assert_allclose(found.mean[0] * scale, np.linalg.lstsq(x / scale, NILE)[0], rtol=1e-9)
    assert_allclose(found.cov[0], np.linalg.inv(x.T @ x), rtol=1e-8)


def test_rounding_in_a_rotation_does_not_pin_a_state():
    """Seen only every half turn, the second state of a cycle is never revealed."""

    def cycle(params):
        cos, sin = np.cos(np.pi / 3), np.sin(np.pi / 3)
        return level(params, transition=[[cos, sin], [-sin, cos]], observation=[1, 0])

    y = np.where(np.arange(3000) % 3 == 0, 1.0, np.nan)
    smoothed = tj.StateSpace(cycle, START).smooth(START, y)
    assert np.isfinite(smoothed.states.mean[::3]).tolist() == [[True, False]] * 1000
    assert np.isinf(smoothed.variance[np.isnan(y)]).all()


def test_a_known_start_and_no_observation_noise():
    def walk(params):
        known = {"diffuse": None, "initial_mean": 1000, "initial_cov": params["noise"]}
        return level(params, observation_cov=0, **known)

    terms = tj.StateSpace(walk, START).loglik_terms({"level": 4.0, "noise": 4.0}, NILE)
    assert_allclose(terms, -0.5 * (np.log(8 * np.pi) + np.diff(NILE, prepend=1000) ** 2 / 4))


def test_a_negative_variance_has_no_likelihood():
    assert np.isnan(tj.StateSpace(level, START).loglik({"level": -0.01, "noise": 9.0}, NILE))


def test_stationary_moments_solve_the_lyapunov_equation():
    moments = jax.jit(stationary_moments)
    drift, disturbance = np.array([1.0, 2.0]), np.array([[1, 0.3], [0.3, 2]])
    transition = np.array([[0.99999, 0.5], [0, -0.8]])
    mean, cov = moments(transition, drift, disturbance)
    assert_allclose(mean, np.linalg.solve(np.eye(2) - transition, drift), rtol=1e-9)
    assert_allclose(cov, solve_discrete_lyapunov(transition, disturbance), rtol=1e-9)
    assert np.isnan(moments(np.eye(2), drift, disturbance)[1]).all()


def test_singular_noise_is_decorrelated():
    factor = np.array([[0.3, 0], [0.7, 0], [1, 2]])
    noise = factor @ factor.T
    forward, backward, variances = jax.jit(decorrelate)(noise, np.ones(3, bool))
    assert_allclose(variances, [0.09, 0, 4], atol=1e-15)
    assert_allclose(np.asarray(forward) @ np.asarray(backward), np.eye(3), atol=1e-15)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transition": np.ones((100, 1, 1))}, "argument t"),
        ({"observation": [1, 0]}, "column for each of the 1 states"),
        ({"observation": [[1], [1]]}, "multivariate=True"),
        ({"transition_cov": np.eye(2)}, "transition_cov must be"),
        ({"observation_offset": NILE}, "observation_offset must be"),
        ({"diffuse": None}, "how the state starts"),
        ({"diffuse": [0]}, "plain list of 1 bools"),
    ],
)
def test_wrong_matrices_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        tj.StateSpace(lambda params: level(params, **changes), START).loglik(START, NILE)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tj.StateSpace(START, level), "must be a function"),
        (lambda: tj.StateSpace(level, {}), "at least one parameter"),
        (lambda: tj.StateSpace(level, START, bounds={"sigma": (0, 1)}), "are level, noise"),
        (lambda: tj.StateSpace(level, START, bounds={"level": (1, 0)}), "low < high"),
        (lambda: tj.StateSpace(level, START, bounds={"level": (1, 2)}), "strictly between"),
        (lambda: tj.StateSpace(level, START, n_exog=1), "both or neither"),
        (lambda: tj.StateSpace(lambda p: (p, p), START).loglik(START, NILE), "SystemMatrices"),
        (lambda: tj.StateSpace(level, START).loglik({"level": 1.0}, NILE), "noise is absent"),
        (lambda: tj.fit(tj.StateSpace(level, START), NILE, exog=NILE), "takes no exog"),
        (
            lambda: tj.fit(
                tj.StateSpace(lambda p, exog: level(p, observation=exog), START, n_exog=2), NILE
            ),
            "n_exog=2",
        ),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_bounds_hold_and_invert():
    bounds = {"a": (-1, 1), "b": (2, None), "c": (None, -3)}
    model = tj.StateSpace(level, {"a": [0, 0], "b": 3, "c": -4, "d": 0}, bounds=bounds)
    free = {"a": np.array([-3.0, 3.0]), "b": -3.0, "c": -3.0, "d": -3.0}
    params = jax.jit(model.constrain)(free)
    assert (np.abs(params["a"]) < 1).all()
    assert_allclose([params[name] for name in "bcd"], [2 + np.exp(-3), -3 - np.exp(-3), -3])
    jax.tree.map(assert_allclose, jax.jit(model.unconstrain)(params), free)
