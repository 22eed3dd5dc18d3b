"""Impulse responses: their bands, and structural identification."""

import jax
import numpy as np
import pytest
from scipy.optimize import minimize
from statsmodels.tsa.api import VAR

import tsjax as tj
from tests.systems.system_data import GROWTH, close, var_fits, vecm_fits


def test_plain_and_cumulative_responses_and_variance_shares():
    fit, reference = var_fits(2)
    close(fit.impulse_responses(6, identification="plain"), reference.irf(6).irfs)
    shares = reference.fevd(6).decomp.transpose(1, 0, 2)
    close(fit.variance_decomposition(6), shares)
    close(fit.long_run_effects(identification="plain"), reference.long_run_effects())


@pytest.mark.parametrize(
    ("of", "identification"), [("responses", "cholesky"), ("cumulative", "plain")]
)
def test_delta_bands_equal_statsmodels(of, identification):
    fit, reference = var_fits(2)
    bands = fit.delta_bands(6, of=of, identification=identification, df_correction=True)
    irf = reference.irf(6)
    estimate, stderr = (
        (irf.orth_irfs, irf.stderr(orth=True))
        if of == "responses"
        else (irf.cum_effects, irf.cum_effect_stderr())
    )
    close(bands.estimate, estimate)
    close(bands.stderr, stderr)
    close(bands.upper[95], estimate + 1.959963984540054 * stderr)


def test_bootstrap_agrees_with_a_plain_loop_and_ignores_padding():
    fit, reference = var_fits(2)
    rng, count = np.random.default_rng(0), 600
    paths = np.tile(GROWTH, (count, 1, 1))
    for t in range(2, len(GROWTH)):
        lagged = np.hstack([np.ones((count, 1)), paths[:, t - 1], paths[:, t - 2]])
        paths[:, t] = lagged @ reference.params + rng.choice(reference.resid, count)
    refits = [VAR(path).fit(2) for path in paths]
    draws = np.array([x.ma_rep(4) @ np.linalg.cholesky(x.sigma_u_mle) for x in refits])

    bands = fit.bootstrap_bands(4, level=80, replications=1990)
    assert bands.replications == 1990
    np.testing.assert_allclose(bands.stderr, draws.std(0), rtol=0.12)
    for ours, tail in [(bands.lower[80], 0.1), (bands.upper[80], 0.9)]:
        assert (abs(ours - np.quantile(draws, tail, axis=0)) <= 0.3 * draws.std(0)).all()
    unpadded = fit.model.bootstrap_bands(fit.params, GROWTH, 4, level=80, replications=1990)
    close(unpadded.lower[80], bands.lower[80])


def test_the_two_kinds_of_band_agree_in_a_long_vecm():
    model = tj.VECM(0, 1, "restricted_constant")
    alpha, beta, cov = np.array([[-0.3], [0.1]]), np.array([[1.0], [-2]]), np.eye(2) + 0.5
    truth = tj.VECMParams(alpha, beta, np.zeros((0, 2, 2)), cov, coint_intercept=np.array([30.0]))
    y = model.simulate(truth, jax.random.key(0), 2000)
    assert abs(y[0] @ beta + 30) < 10  # it starts in equilibrium
    fit = tj.fit(model, y)
    delta, drawn = fit.delta_bands(5, of="variance"), fit.bootstrap_bands(5, of="variance")
    np.testing.assert_allclose(drawn.stderr, delta.stderr, rtol=0.12, atol=1e-12)


def test_blanchard_quah():
    fit, reference = var_fits(2)
    total = reference.long_run_effects()
    lasting = np.linalg.cholesky(total @ reference.sigma_u_mle @ total.T)
    close(fit.impulse_responses(0, identification="long_run")[0], np.linalg.solve(total, lasting))


def test_a_transitory_shock_in_a_vecm():
    fit, reference = vecm_fits(2, 1, "restricted_trend")
    scheme = tj.Identification(long_run=[[1, 0, 0], [1, 1, 0], [1, 1, 0]])
    responses = fit.impulse_responses(600, identification=scheme)
    close(responses[0] @ responses[0].T, reference.sigma_u)
    assert abs(responses[-1, :, 2]).max() < 1e-12 > abs(responses[-1, 0, 1])
    with pytest.raises(ValueError, match="1 more must be given"):
        fit.long_run_effects(identification=tj.Identification(long_run=[[1, 1, 0]] * 3))


def test_zeros_that_are_not_recursive():
    cov = np.array([[2, 0.5, 0.3], [0.5, 1, -0.2], [0.3, -0.2, 3]])
    free = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]])
    params = tj.VARParams(np.zeros((1, 3, 3)), cov=cov)
    scheme = tj.Identification(relations=free)
    impact = np.asarray(tj.VAR(1, "n").impulse_responses(params, 0, identification=scheme))[0]
    close(impact @ impact.T, cov)
    np.testing.assert_allclose(np.linalg.inv(impact)[free == 0], 0, atol=1e-12)


def test_surplus_zeros_are_fitted_by_maximum_likelihood():
    fit, reference = var_fits(2)
    free, cov = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1]], bool), 1e4 * reference.sigma_u_mle

    def deviance(values):
        impact = np.zeros((3, 3))
        impact[free] = values
        ratio = np.linalg.solve(impact @ impact.T, cov)
        return np.trace(ratio) - np.linalg.slogdet(ratio)[1] - 3

    best = minimize(deviance, np.linalg.cholesky(cov)[free], jac="3-point", tol=1e-10)
    scheme = tj.Identification(impact=np.where(free, np.nan, 0))
    close(100 * fit.impulse_responses(0, identification=scheme)[0][free], best.x)
    test = tj.stats.overidentification(fit, scheme)
    close(test.statistic, fit.nobs * best.fun)
    assert test.df == 1


def test_zeros_that_repeat_each_other_give_nan():
    params = tj.VARParams(np.zeros((1, 3, 3)), cov=np.eye(3) + 0.5)  # long run = impact
    both = [[1, 1, 0], [1, 1, 1], [1, 1, 1]]
    scheme = tj.Identification(impact=both, long_run=[[1, 0, 0], [1, 1, 1], [1, 1, 1]])
    assert np.isnan(tj.VAR(1, "n").impulse_responses(params, 1, identification=scheme)).all()
