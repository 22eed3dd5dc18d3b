"""A time-varying system with correlated noise, a partly diffuse start and gaps within rows."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import (
    KalmanSmoother,
)

import tsjax as tj
from tests.statespace.joint_normal import JointNormal

LENGTH, H = 14, 3
PARAMS = {"phi": 0.6, "noise": 0.7, "gain": 0.9}
DIFFUSE = [True, True, False, False]
RNG = np.random.default_rng(0)
EXOG = RNG.normal(size=(LENGTH + H, 1))
Y = RNG.normal(size=(LENGTH, 3)).cumsum(0)
Y[0, 1:] = Y[1] = Y[5, 0] = Y[8] = Y[9, :2] = Y[-1, 1] = np.nan


def matrices(p, t, x, xp=np):
    transition = [[1, 1, 0, 0], [0, p["gain"], 0, 0], [0, 0, p["phi"], -0.2], [0, 0, 1, 0]]
    loadings = [[1, 0, 1, 0], [0.5, 0, 0, x], [p["gain"], xp.cos(t), 0.3, 0]]
    noise = p["noise"] * (1 + t / 10) * np.array([[1, 0.4, -0.3], [0.4, 2, 0.5], [-0.3, 0.5, 1]])
    parts = transition, loadings, np.diag([0.3, 0.1, 1, 0]), noise, [0, 0.1, 0.5, 0], [1, x, -1]
    return tuple(map(xp.array, parts))


def system(params, t, exog):
    transition, loadings, disturbance, noise, drift, offset = matrices(params, t, exog[0], jnp)
    return tj.SystemMatrices(
        transition=transition,
        observation=loadings,
        transition_cov=disturbance,
        observation_cov=noise,
        transition_offset=drift,
        observation_offset=offset,
        diffuse=DIFFUSE,
    )


MODEL = tj.StateSpace(system, PARAMS, n_exog=1, multivariate=True)


def joint(params=PARAMS):
    transition, _, disturbance, _, drift, _ = matrices(params, 0, 0)
    mean, cov = np.zeros(4), np.zeros((4, 4))
    mean[2:] = np.linalg.solve(np.eye(2) - transition[2:, 2:], drift[2:])
    cov[2:, 2:] = solve_discrete_lyapunov(transition[2:, 2:], disturbance[2:, 2:])
    return JointNormal(lambda t: matrices(params, t, EXOG[t, 0]), LENGTH + H, mean, cov, DIFFUSE)


@pytest.fixture(scope="module")
def smoothed():
    return MODEL.smooth(PARAMS, Y, exog=EXOG[:LENGTH])


def test_likelihood_and_its_gradient_match_the_joint_normal():
    loglik = jax.jit(jax.value_and_grad(lambda p: MODEL.loglik(p, Y, exog=EXOG[:LENGTH])))
    value, gradient = loglik(PARAMS)
    assert_allclose(value, joint().loglik(Y), rtol=1e-10)
    for name, centre in PARAMS.items():
        up, down = (joint(PARAMS | {name: centre + step}).loglik(Y) for step in (1e-5, -1e-5))
        assert_allclose(gradient[name], (up - down) / 2e-5, rtol=1e-6)


def test_smoother_matches_the_joint_normal(smoothed):
    mean, cov, state, state_cov = (part[:LENGTH] for part in joint().given(Y))
    assert_allclose(smoothed.mean, mean, atol=1e-9)
    assert_allclose(smoothed.variance, cov.diagonal(0, 1, 2), atol=1e-9)
    assert_allclose(smoothed.states.mean, state, atol=1e-9)
    assert_allclose(smoothed.states.cov, state_cov, atol=1e-9)


@pytest.mark.filterwarnings("ignore:The univariate filtering approach")
def test_smoother_matches_statsmodels(smoothed):
    reference = KalmanSmoother(3, 4)
    reference.bind(Y.copy())
    names = "transition", "design", "state_cov", "obs_cov", "state_intercept", "obs_intercept"
    over_time = zip(*(matrices(PARAMS, t, EXOG[t, 0]) for t in range(LENGTH)), strict=True)
    for name, values in zip(names, over_time, strict=True):
        reference[name] = np.stack(values, axis=-1).astype(float)
    reference["selection"] = np.eye(4)
    start = Initialization(4)
    start.set((0, 2), "diffuse")
    start.set((2, 4), "stationary")
    reference.initialize(start)
    result = reference.smooth()
    assert_allclose(smoothed.states.mean, result.smoothed_state.T, atol=1e-8)
    assert_allclose(smoothed.states.cov, result.smoothed_state_cov.T, atol=1e-8)


def test_filter_matches_the_joint_normal():
    filtered = MODEL.filter(PARAMS, Y, exog=EXOG[:LENGTH])
    states, reference = MODEL.filter_states(PARAMS, Y, exog=EXOG[:LENGTH]), joint()
    assert np.isnan(filtered.mean[:3]).all()
    assert np.isfinite(states.mean[0]).tolist() == [True, False, True, True]
    assert states.variance[0, 1] == np.inf
    for t in range(3, LENGTH):
        mean, cov, state, state_cov = reference.given(Y[:t])
        assert_allclose(filtered.mean[t], mean[t], atol=1e-9)
        assert_allclose(filtered.variance[t], cov[t].diagonal(), atol=1e-9)
        assert_allclose(states.mean[t - 1], state[t - 1], atol=1e-9)
        assert_allclose(states.cov[t - 1], state_cov[t - 1], atol=1e-9)
    assert_allclose(filtered.state.mean, states.mean[-1])


def test_forecast_continues_the_matrices_and_ignores_padding():
    y, exog = (np.pad(x, ((4, 0), (0, 0)), constant_values=np.nan) for x in (Y, EXOG))
    forecast = MODEL.forecast(PARAMS, y, H, exog=exog)
    mean, cov, _, _ = joint().given(Y)
    assert_allclose(forecast.mean, mean[LENGTH:], atol=1e-9)
    assert_allclose(forecast.covariance, cov[LENGTH:], atol=1e-9)


def test_extend_adds_shocks_through_the_cholesky_factor():
    shocks = np.random.default_rng(1).normal(size=(H, 3))
    path, reference = np.asarray(MODEL.extend(PARAMS, Y, shocks, exog=EXOG)), joint()
    for step in range(H):
        mean, cov = (x[LENGTH + step] for x in reference.given(np.vstack([Y, path[:step]]))[:2])
        assert_allclose(path[step], mean + np.linalg.cholesky(cov) @ shocks[step], atol=1e-9)


def test_simulations_have_the_joint_distribution():
    keys, n = jax.random.split(jax.random.key(0), 20_000), 4
    paths = jax.jit(jax.vmap(lambda key: MODEL.simulate(PARAMS, key, n, exog=EXOG[:n])))(keys)
    reference = joint()
    factor = np.linalg.cholesky(reference.cov[: 3 * n, : 3 * n])
    white = np.linalg.solve(
        factor, (np.asarray(paths).reshape(-1, 3 * n) - reference.mean[: 3 * n]).T
    )
    assert_allclose(white.mean(1), 0, atol=0.03)
    assert_allclose(np.cov(white), np.eye(3 * n), atol=0.04)
