import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as tj
from tests.garch.reference import make_params
from tests.garch.test_dcc import PARAMS, TARGET, Y
from tsjax.models.garch.correlation import Dynamics, log_density
from tsjax.models.garch.pairwise import PairParams, PairwiseCorrelations, target
from tsjax.numerics.trees import flatten

MODEL = tj.DCC(method="two_step")


def test_the_kernel_of_pairs_equals_the_full_recursion_on_each_pair():
    z = 2 * Y[:60].copy()
    z[:2], z[:6, 1], z[20], z[40, 0], z[41, 1:] = [np.nan] * 5
    z = jax.numpy.asarray(z)
    seen, model = ~np.isnan(z), PairwiseCorrelations(2, 1, "t")
    params = PairParams(np.array([0.05, 0.02]), np.array([0.85]), np.array(7.0))

    def plain(params):
        def one(pair):
            values, counted = jax.numpy.nan_to_num(z)[:, pair], jax.numpy.asarray(seen)[:, pair]
            dynamics = Dynamics(*params[:2], target(z)[pair][:, pair])
            r = dynamics.filter(values, counted, True)[1]
            terms = jax.vmap(log_density, (0, 0, 0, None))(r, values, counted, params.nu)
            return terms.sum(where=counted.all(1))

        return jax.vmap(one)(np.array(list(itertools.combinations(range(3), 2)))).mean()

    ways = (plain, lambda x: model.loglik(x, z), lambda x: model.objective.loglik(x, z, None, None))
    expected, *found = jax.jit(lambda x: [flatten(jax.value_and_grad(f)(x))[0] for f in ways])(
        params
    )
    assert_allclose(found, [expected] * 2, rtol=1e-9)


def test_the_target_of_ragged_columns_is_not_shrunk_and_is_positive_definite():
    z = np.random.default_rng(0).multivariate_normal(np.zeros(3), TARGET, 3000)
    z[:2400, 0] = np.nan
    assert_allclose(jax.jit(target)(z), TARGET, atol=0.07)
    x = z[:, 1]
    clashing = np.column_stack([x, x, np.where(np.arange(3000) < 1000, x, -x)])
    clashing[:1000, 0], clashing[1000:2000, 1], clashing[2000:, 2] = [np.nan] * 3
    assert np.linalg.eigvalsh(jax.jit(target)(clashing)).min() > 1e-4


def test_many_simulated_assets_are_recovered_and_a_bad_system_spoils_no_other():
    k = 13  # enough for the likelihood to keep no correlations
    margins = {"mean": [0.0] * k, "omega": [0.05] * k, "alpha": [[0.1]] * k, "beta": [[0.85]] * k}
    truth = tj.DCCParams(make_params(**margins), PARAMS.alpha, PARAMS.beta, 0.4 + 0.6 * np.eye(k))
    y = np.asarray(MODEL.simulate(truth, jax.random.key(0), 1000))
    stale = y.copy()
    stale[:100, 3] = 0
    with pytest.warns(tj.FitWarning):
        both = tj.fit(MODEL, np.stack([stale, y]))
    assert "column 3" in both.message[0] and np.isnan(both.params.margins.omega[0]).all()
    fit = both[1]
    assert fit.status == tj.Status.CONVERGED and fit.n_params == 4 * k + 2 + k * (k - 1) // 2
    assert_allclose([*fit.params.alpha, *fit.params.beta], [0.06, 0.9], atol=0.012)
    assert_allclose(fit.params.correlation[np.triu_indices(k, 1)].mean(), 0.4, atol=0.05)
    errors, covariances = y - fit.params.margins.mean, fit.covariances()
    distances = (errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum()
    expected = -(np.linalg.slogdet(2 * np.pi * covariances)[1].sum() + distances) / 2
    assert_allclose(fit.loglik, expected, rtol=1e-10)


def test_what_needs_one_likelihood_is_refused():
    with pytest.raises(ValueError, match="method='joint'"):
        tj.fit(MODEL, Y, fixed={"alpha": 0.05})
    with pytest.raises(ValueError, match="method must be"):
        tj.DCC(method="composite")


def test_columns_that_never_meet_get_a_warning():
    y = np.array(Y)
    y[: len(y) // 2, 2] = y[len(y) // 2 :, 0] = np.nan
    with pytest.warns(tj.DataWarning, match="columns 0 and 2 share only 0 rows"):
        tj.fit(MODEL, y)
