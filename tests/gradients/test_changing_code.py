"""A user's model is compiled again when something that it reads has changed, and only then."""

import functools
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import tsjax as tj
from tsjax.batching import staleness

Y = tj.datasets.load("lake_huron") - 579
SPREAD = 1.0


class Level(tj.StepModel):
    def init(self, _y):
        return {"mean": 0.3}

    def constrain(self, free):
        return free

    unconstrain = constrain

    def start(self, _params, _y):
        return ()

    def step(self, params, state, y):
        return state, jax.scipy.stats.norm.logpdf(y, params["mean"], SPREAD)

    def skip(self, _params, state):
        return state


def test_fits_errors_and_direct_calls_follow_a_changed_global(monkeypatch):
    for spread in (1.0, 2.0):
        monkeypatch.setattr(sys.modules[__name__], "SPREAD", spread)
        expected = norm.logpdf(Y, Y.mean(), spread).sum()
        fit = tj.fit(Level(), Y)
        assert_allclose([fit.loglik, Level().loglik(fit.params, Y)], expected)
        assert_allclose(fit.stderr["mean"], spread / len(Y) ** 0.5)


def notebook():
    cell = """
import functools, jax, numpy as np, types, tsjax as tj
rate, unread, table, settings, mean = 1.0, 0, np.ones(3), {"lags": [1]}, 0
config, holder = types.ModuleType("config"), types.SimpleNamespace(size=1)
config.floor = 0.0

@jax.jit
def helper(x):
    return [rate * x for _ in settings["lags"]]

class Parent(tj.Model):
    offset = 0.0
    init = constrain = unconstrain = lambda self, x: x

class Mine(Parent):
    def loglik(self, params, y):
        return helper(y.mean()), table, config.floor, holder.size, self.offset

class Plain:
    def __init__(self):
        self.lag = 1
"""
    module = types.ModuleType("notebook")
    exec(cell, vars(module))
    return vars(module)


CHANGES = {
    "rate = 2.0": True,
    "table[1] = 5": True,
    "settings['lags'].append(2)": True,
    "config.floor = 1.0": True,
    "holder.size = 2": True,
    "def helper(x): return x": True,
    "Parent.offset = 1.0": True,
    "plain.lag = 2": True,
    "rate = 1.0; table = np.ones(3); settings = {'lags': [1]}": False,
    "unread = mean = 1": False,
}


@pytest.mark.parametrize(("change", "stale"), CHANGES.items())
def test_what_counts_as_a_change(monkeypatch, change, stale):
    dropped = []
    monkeypatch.setattr(staleness, "forget_programs", functools.partial(dropped.append, "ours"))
    monkeypatch.setattr(jax, "clear_caches", functools.partial(dropped.append, "JAX's"))
    monkeypatch.setattr(staleness, "_last_read", {})
    cell = notebook()
    cell["plain"] = cell["Plain"]()
    models = (cell["Mine"](), cell["plain"])
    assert not any(map(staleness.drop_stale_programs, models))
    exec(change, cell)
    assert staleness.drop_stale_programs((tj.BoxCox(cell["Mine"](), 0), cell["plain"])) == stale
    assert not any(map(staleness.drop_stale_programs, models))
    assert dropped == ["ours", "JAX's"] * stale


def test_leading_gaps_are_a_later_start_under_jit_too():
    class FromFirstValues(Level):
        def start(self, _params, y):
            return jnp.nanmean(y[:3])

        def step(self, params, state, y):
            return state, jax.scipy.stats.norm.logpdf(y - state, params["mean"])

    model, late = FromFirstValues(), np.r_[np.full(4, np.nan), Y]
    fit = jax.jit(tj.fit)(model, late)
    assert_allclose(fit.params["mean"], Y.mean() - Y[:3].mean(), atol=1e-6)
    assert_allclose([fit.loglik, model.loglik(fit.params, late)], norm.logpdf(Y - Y.mean()).sum())
