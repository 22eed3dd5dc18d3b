"""What a researcher builds on tsjax, with public names only."""

import blackjax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.scipy.special import gammaln
from numpy.testing import assert_allclose

import tsjax as tj

RNG = np.random.default_rng(0)
AR = tj.ARIMA((1, 0, 0), constant=False)


class Poisson:
    def init(self, y):
        return {"rate": jnp.nanmedian(y) + 1}

    def loglik(self, params, y):
        counts = jnp.nan_to_num(y)
        terms = counts * jnp.log(params["rate"]) - params["rate"] - gammaln(counts + 1)
        return jnp.where(jnp.isnan(y), 0, terms).sum()

    def constrain(self, free):
        return {"rate": jnp.exp(free["rate"])}

    def unconstrain(self, params):
        return {"rate": jnp.log(params["rate"])}


def autoregression(phi):
    return tj.ARIMAParams(jnp.atleast_1d(phi), *[jnp.zeros(0)] * 3, jnp.ones(()))


def test_an_own_model_gets_panels_errors_summaries_and_files(tmp_path):
    model, panel = Poisson(), RNG.poisson([[3], [50], [8000]], (3, 60)).astype(float)
    panel[0, 7], panel[1, :20] = np.nan, np.nan
    fit = tj.fit(model, panel)
    means, counts = np.nanmean(panel, 1), (~np.isnan(panel)).sum(1)
    assert_allclose(fit.params["rate"], means, rtol=1e-6)
    assert_allclose(fit.stderr["rate"], np.sqrt(means / counts), rtol=1e-5)
    assert "rate" in fit.summary()
    with pytest.raises(NotImplementedError, match="define forecast"):
        fit.forecast(1)
    tj.save(fit, tmp_path / "own")
    with pytest.raises(ValueError, match="model=model"):
        tj.load(tmp_path / "own")
    assert_allclose(tj.load(tmp_path / "own", model=model).params["rate"], fit.params["rate"])


def test_an_equinox_network_learns_to_output_parameters():
    features = jnp.linspace(-1, 1, 40)[:, None]
    truth, keys = 0.8 * features[:, 0], jax.random.split(jax.random.key(0), 40)
    panel = jax.vmap(lambda phi, key: AR.simulate(autoregression(phi), key, 400))(truth, keys)
    network, optimizer = eqx.nn.MLP(1, 1, 8, 1, key=keys[0]), optax.adam(0.02)

    def params_from(network, feature):
        return AR.constrain(eqx.tree_at(lambda p: p.sigma2, autoregression(network(feature)), 0.0))

    @eqx.filter_jit
    def step(network, state):
        def loss(network):
            return -jax.vmap(lambda x, y: AR.loglik(params_from(network, x), y))(
                features, panel
            ).mean()

        updates, state = optimizer.update(eqx.filter_grad(loss)(network), state)
        return eqx.apply_updates(network, updates), state

    state = optimizer.init(eqx.filter(network, eqx.is_array))
    for _ in range(200):
        network, state = step(network, state)
    assert_allclose(jax.vmap(lambda x: params_from(network, x).ar[0])(features), truth, atol=0.1)


def test_nuts_with_the_log_jacobian_matches_the_posterior_on_a_grid():
    y = np.asarray(AR.simulate(autoregression(0.8), jax.random.key(1), 25))

    def log_density(free):  # flat priors on ar and sigma2
        return AR.loglik(AR.constrain(free), y) + AR.log_jacobian(free)

    nuts = blackjax.nuts(log_density, 0.5, jnp.array([0.15, 0.1]))

    def step(state, key):
        state, _ = nuts.step(key, state)
        return state, AR.constrain(state.position)

    start = nuts.init(AR.unconstrain(autoregression(0.5)))
    draws = jax.lax.scan(step, start, jax.random.split(jax.random.key(2), 6000))[1]
    phi, sigma2 = np.meshgrid(np.linspace(-0.999, 0.999, 600), np.linspace(0.1, 6, 600))
    squares = (
        (1 - phi**2) * y[0] ** 2
        + y[1:] @ y[1:]
        - 2 * phi * (y[1:] @ y[:-1])
        + phi**2 * (y[:-1] @ y[:-1])
    )
    density = np.sqrt(1 - phi**2) * sigma2**-12.5 * np.exp(-squares / (2 * sigma2))
    assert draws.ar.mean() == pytest.approx(np.average(phi, weights=density), abs=0.012)
    assert draws.sigma2.mean() == pytest.approx(np.average(sigma2, weights=density), rel=0.03)
