"""A small job has one program for many horizons and levels, and gets the same numbers from it."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as tj
from tsjax.batching import programs
from tsjax.models.predictions import gaussian_forecast

RANDOM = np.random.default_rng(0)
Y, X = 20 + RANDOM.normal(size=60), RANDOM.normal(size=(80, 1))


def assert_is_the_models_own(fit, h, level):
    future, whole = (None, None) if fit.exog is None else (X[60 : 60 + h], X[: 60 + h])
    expected = fit.model.forecast(fit.params, fit.y, h, level=level, exog=whole)
    found = fit.forecast(h, level, future)
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-9, strict=True), found, expected)


@pytest.mark.parametrize(
    ("model", "exog"),
    [(tj.ARIMA((1, 0, 0)), X[:60]), (tj.ETS("MMN"), None), (tj.GARCH(), None)],
    ids=["regressors", "simulated", "garch"],
)
def test_horizons_and_levels_share_a_program(model, exog):
    fit = tj.fit(model, Y, exog=exog)
    assert_is_the_models_own(fit, 7, (50, 68.3, 99))
    made = programs._slot.cache_info().misses
    for h, level in ((2, 95), (20, (80, 90))):
        found = fit.forecast(h, level, None if exog is None else X[60 : 60 + h])
        assert found.mean.shape == (h,) and list(found.upper) == list(np.ravel(level))
    assert programs._slot.cache_info().misses == made


def test_a_model_with_a_horizon_of_its_own_keeps_it():
    fit = tj.fit(tj.DirectAR(1, 3), Y)
    assert_is_the_models_own(fit, 2, 90)
    with pytest.raises(ValueError, match="no regression for 4 steps"):
        fit.forecast(4)


def test_a_users_model_is_asked_exactly_what_the_user_asked():
    class Spread(tj.Mean):
        def forecast(self, _params, y, h, *, level):
            assert level == (90,)
            return gaussian_forecast(y[-1] / h + np.zeros(h), np.ones(h), level)

    assert_allclose(tj.fit(Spread(), Y).forecast(5, 90).mean, np.full(5, Y[-1] / 5))
