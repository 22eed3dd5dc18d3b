"""What every model must do. A new model joins by a row in cases.py."""

import inspect

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as tj
from tests.shared.cases import CASES
from tests.shared.conftest import HORIZON
from tsjax.models.base import Derived
from tsjax.models.methods import named_leaves


def test_every_exported_model_has_a_case():
    exported = {getattr(tj, name) for name in tj.__all__}
    models = {kind for kind in exported if isinstance(kind, type) and issubclass(kind, tj.Model)}
    needed = {kind for kind in models - {tj.Model} if not issubclass(kind, Derived)}
    assert needed <= {type(case.model) for case in CASES.values()}


def test_constraints_invert_each_other(sample):
    model = sample.model
    again = jax.jit(lambda params: model.constrain(model.unconstrain(params)))(sample.params)
    for name, leaf in named_leaves(sample.params).items():
        assert_allclose(named_leaves(again)[name], leaf, rtol=1e-9, atol=1e-10, err_msg=name)


def test_gradients_match_finite_differences_also_with_gaps(sample):
    model, exog = sample.model, sample.x(len(sample.y))
    # With `y` traced, one program serves both series, choosing its filter as it runs.
    both = jax.jit(jax.value_and_grad(lambda params, y: model.loglik(params, y, **exog)))
    leaves, structure = named_leaves(sample.params), jax.tree.structure(sample.params)
    rng = np.random.default_rng(1)
    for y in (sample.y, sample.gappy):
        gradient = named_leaves(both(sample.params, y)[1])
        assert all(np.isfinite(leaf).all() for leaf in gradient.values())
        for name, leaf in leaves.items():
            if name in sample.case.steps or not leaf.size:
                continue
            direction = rng.normal(size=leaf.shape) * max(np.abs(leaf).max(), 1e-3)

            def value(step, name=name, direction=direction, y=y):
                moved = {**leaves, name: leaves[name] + step * direction}
                return float(both(structure.unflatten(moved.values()), y)[0])

            numeric = (value(1e-6) - value(-1e-6)) / 2e-6
            exact = (np.asarray(gradient[name]) * direction).sum()
            assert exact == pytest.approx(numeric, rel=1e-5, abs=1e-5), name


def test_jit_and_vmap_agree_with_a_plain_call(sample):
    model, exog = sample.model, sample.x(len(sample.y))
    panel = np.stack([sample.y, sample.gappy])
    mapped = jax.jit(jax.vmap(lambda y: model.loglik(sample.params, y, **exog)))(panel)
    assert_allclose(mapped, [model.loglik(sample.params, y, **exog) for y in panel], rtol=1e-9)


def test_the_fit_reports_the_likelihood_of_its_parameters(sample):
    fit, exog = sample.fit, sample.x(len(sample.y))
    assert fit.ok.all()
    assert fit.loglik[0] == pytest.approx(sample.model.loglik(fit[0].params, sample.y, **exog))
    at_truth = [sample.model.loglik(sample.params, y, **exog) for y in fit.y]
    assert np.mean(fit.loglik - np.array(at_truth)) > 0


def test_simulated_parameters_are_recovered(sample):
    for name, truth in named_leaves(sample.params).items():
        if name in sample.case.unrecoverable:
            continue
        estimates = named_leaves(sample.fit.params)[name]
        # The median of 16 estimates lies within about a third of their spread of its target.
        miss = np.abs(np.median(estimates, 0) - truth)
        assert (miss <= 1.3 * estimates.std(0, ddof=1) + 1e-9).all(), name
        assert (miss <= 0.15 + 0.3 * np.abs(truth)).all(), name


def test_intervals_cover_and_do_not_depend_on_the_horizon(sample):
    method = sample.model.forecast
    paths = inspect.signature(method).parameters.get("paths")
    fewer = {"paths": 400} if paths and paths.default else {}

    def forecast(h):
        exog = sample.x(len(sample.y) + h)
        return jax.jit(jax.vmap(lambda y: method(sample.params, y, h, **exog, **fewer)))

    long = jax.tree.map(np.asarray, forecast(HORIZON)(sample.panel))
    for level in (80, 95):
        inside = (long.lower[level] <= sample.future) & (sample.future <= long.upper[level])
        error = np.sqrt(level * (100 - level) / len(inside))  # of one step; the mean's is smaller
        assert 100 * inside.mean() == pytest.approx(level, abs=2.5 * error)
    short = forecast(2)(sample.panel[:2])
    for first, whole in zip(jax.tree.leaves(short), jax.tree.leaves(long), strict=True):
        assert_allclose(first, whole[:2, :2], rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_a_change_of_units_changes_nothing_else(sample, scale, shift):
    shift *= sample.case.shifts
    moved = sample.fit_of(scale * sample.fit.y + shift)
    expected, found = (
        fit.forecast(HORIZON, exog=sample.future_exog) for fit in (sample.fit, moved)
    )
    assert (moved.status == sample.fit.status).all()
    spread = np.sqrt(expected.variance)
    assert_allclose(((found.mean - shift) / scale - expected.mean) / spread, 0, atol=2e-3)
    assert_allclose(((found.upper[95] - shift) / scale - expected.upper[95]) / spread, 0, atol=2e-3)


def test_a_series_depends_on_neither_its_neighbours_nor_its_padding(sample):
    def later(rows):
        return np.concatenate([np.full((3, *rows.shape[1:]), np.nan), rows])

    panel = np.stack([later(y) for y in sample.fit.y[:3]])
    panel[1] = np.nan
    exog = None if sample.exog is None else np.nan_to_num(later(sample.exog))
    with pytest.warns(tj.FitWarning, match="1 of 3"):
        fit = tj.fit(sample.model, panel, exog=exog)
    assert fit.ok.tolist() == [True, False, True]
    assert_allclose(fit.loglik[[0, 2]], sample.fit.loglik[[0, 2]], rtol=1e-9)
    # A fit trims leading NaNs and pads anew, so the pure layer is checked apart from it.
    padded = sample.model.loglik(
        sample.params, panel[0], **({} if exog is None else {"exog": exog})
    )
    assert padded == pytest.approx(
        sample.model.loglik(sample.params, sample.y, **sample.x(-HORIZON))
    )
