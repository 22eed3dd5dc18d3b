"""A user's own model reaches, by public names, all that a built-in one has; nothing is assumed."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import tsjax as tj

LAKE = tj.datasets.load("lake_huron")
RNG = np.random.default_rng(0)


@pytest.fixture(scope="module")
def documented():
    page = (Path(__file__).parents[2] / "docs" / "own-models.md").read_text()
    namespace = {}
    exec(re.search(r"^```python\n(.*?)^```", page, re.S | re.M)[1], namespace)
    return namespace


def test_units_counts_boundaries_and_faults(documented):
    fit = documented["fit"]
    slope = [np.polyfit(y[:-1], y[1:], 1)[0] for y in (LAKE, LAKE[:60])]
    assert_allclose(fit.params["phi"][:2], slope, rtol=1e-5)
    assert fit.nobs.tolist() == [97, 59, 94]
    assert fit.status.tolist() == [tj.Status.CONVERGED] * 2 + [tj.Status.BOUNDARY]
    with pytest.warns(tj.FitWarning, match="it is constant"):
        bad = tj.fit(fit.model, [LAKE, LAKE, np.ones(30), LAKE[:4]])
    assert bad.status[2:].tolist() == [tj.Status.DEGENERATE, tj.Status.TOO_SHORT]


def test_forecasts_paths_backtests_and_files(documented, tmp_path):
    fit, model = documented["fit"], documented["Persistent"]()
    forecast, paths = fit.forecast(3), tj.evaluation.sample_paths(fit, 3, 4000)
    assert_allclose(paths.var(1), forecast.variance, rtol=0.08)
    tested = tj.evaluation.backtest(model, [np.append(y, [0, 0, 0]) for y in fit.y], 3, windows=1)
    assert_allclose(tested.mean[:, 0], forecast.mean)
    tj.save(fit, tmp_path / "own")
    assert_allclose(
        tj.load(tmp_path / "own", model=model).forecast(3).upper[95], forecast.upper[95]
    )


class Weekdays(tj.Model):
    """Effects by position, which padding would rotate."""

    def __init__(self, days):
        self.days = days

    def init(self, y):
        return {"day": jnp.zeros(self.days, y.dtype)}

    def loglik(self, params, y):
        errors = jnp.nan_to_num(y) - params["day"][jnp.arange(len(y)) % self.days]
        return -jnp.where(jnp.isnan(y), 0, errors**2).sum() / 2

    def constrain(self, free):
        return free

    def unconstrain(self, params):
        return params


class DeclaredWeekdays(tj.Model):
    days: int = 5
    objective: str = "a setting of the user's, under a name that Model has too"
    init, loglik = Weekdays.init, Weekdays.loglik
    constrain, unconstrain = Weekdays.constrain, Weekdays.unconstrain


WEEKS = [np.resize(np.arange(5.0), n) + RNG.normal(size=n) for n in (50, 55, 60, 65)]
DAY_MEANS = [y.reshape(-1, 5).mean(0) for y in WEEKS]


def test_a_model_is_padded_only_if_it_says_so():
    assert_allclose(tj.fit(Weekdays(5), WEEKS).params["day"], DAY_MEANS, atol=1e-5)
    with pytest.raises(ValueError, match="pads=True"):
        jax.eval_shape(lambda weeks: tj.fit(Weekdays(5), weeks), WEEKS)


def test_a_loss_is_padded_only_if_it_says_so():
    def on_mondays(params, y):
        return ((jnp.nan_to_num(y[::5]) - params.mean) ** 2 * ~jnp.isnan(y[::5])).sum()

    fit = tj.fit(tj.ARIMA((0, 0, 0)), WEEKS[:2], loss=on_mondays)
    assert_allclose(fit.params.mean, [means[0] for means in DAY_MEANS[:2]], atol=1e-5)


def test_a_subclass_that_replaces_the_likelihood_is_fitted_by_its_own():
    class Shifted(tj.ARIMA):
        def loglik_terms(self, params, y, *, exog=None):
            return super().loglik_terms(params, y - 10, exog=exog)

    model = Shifted((0, 0, 0))
    assert not model.requirements.pads
    assert tj.fit(model, WEEKS[0]).params.mean == pytest.approx(WEEKS[0].mean() - 10, abs=1e-4)


@pytest.mark.parametrize("model", [Weekdays(5), DeclaredWeekdays(5)], ids=["set", "declared"])
def test_settings_need_no_knowledge_of_equinox(model):
    assert (
        not jax.tree.leaves(model)
        and hash(model) == hash(type(model)(5))
        and model != type(model)(7)
    )
    assert_allclose(jax.jit(tj.fit)(model, WEEKS[0]).params["day"], DAY_MEANS[0], atol=1e-5)


@pytest.mark.parametrize(
    "optimizer", [optax.lbfgs(), optax.adam(np.float64(0.05))], ids=["lbfgs", "adam"]
)
def test_any_optimiser_keeps_single_precision_where_double_is_on(optimizer):
    fit = jax.jit(lambda y: tj.fit(Weekdays(5), y, optimizer=optimizer))(WEEKS[0].astype("float32"))
    assert fit.params["day"].dtype == np.float32
    assert_allclose(fit.params["day"], DAY_MEANS[0], atol=2e-3)
