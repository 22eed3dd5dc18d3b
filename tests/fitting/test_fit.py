"""The everyday layer on arrays: what it accepts, what it refuses, and what a `Fit` offers."""

import _thread
import signal
import threading

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tsjax as tj
from tsjax.batching import executor, programs, progress
from tsjax.data import panel

pytestmark = pytest.mark.xdist_group("core")

NILE = tj.datasets.load("nile")
MA, WALKS = tj.ARIMA((0, 1, 1)), np.random.default_rng(0).normal(size=(300, 40)).cumsum(1)


@pytest.mark.parametrize("model", [MA, tj.Holt()], ids=["arima", "holt"])
def test_a_panel_of_troubles_gives_each_its_status_and_spoils_no_other(model):
    series = {
        "converged": NILE,
        "ones": np.ones(20),
        "zeros": np.zeros(20),
        "line": np.arange(1, 11),
        "spike": np.eye(20)[7],
        "empty": [],
        "one": [1.0],
        "all missing": [None] * 20,
        "infinite": np.append(NILE, np.inf),
    }
    with pytest.warns(tj.FitWarning, match="4 of 9.*3 too_short.*1 infinite") as caught:
        fit = tj.fit(model, list(series.values()))
    assert len(caught) == 1 and fit.ok.tolist() == [True] * 5 + [False] * 4
    assert (fit.status[1:4] == tj.Status.NO_VARIANCE).all() and "at least" in fit.message[6]
    forecast = fit.forecast(2)
    assert_allclose(forecast.mean[1:4], [[1, 1], [0, 0], [11, 12]], atol=1e-7)
    assert np.isfinite(forecast.upper[95][:5]).all() and np.isnan(forecast.mean[5:]).all()
    assert fit.loglik[0] == pytest.approx(tj.fit(model, NILE).loglik, rel=1e-10)
    assert "3 no_variance" in fit.summary()


@pytest.mark.parametrize(
    "y",
    [
        NILE.tolist(),
        NILE.astype(int),
        NILE.astype("float32"),
        NILE[:, None],
        jnp.asarray(NILE),
        np.ma.masked_invalid(np.append(np.inf, NILE)),
        [None, *NILE],
    ],
)
def test_every_spelling_of_a_series_gives_the_same_float64_fit(y):
    with jax.enable_x64(False):
        fit = tj.fit(MA, y)
    assert fit.params.ma.dtype == np.float64 and isinstance(fit.params.ma, np.ndarray)
    assert fit.loglik == pytest.approx(-632.5456, abs=1e-4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: tj.fit(MA, ["a", "b"]), "text"),
        (lambda: tj.fit(MA, np.ones((2, 3, 4))), r"shape \(T,\)"),
        (lambda: tj.fit(MA, NILE[:2]), "at least 3"),
        (lambda: tj.fit(MA, np.append(NILE, np.inf)), "infinity"),
        (lambda: tj.fit(tj.HoltWinters(12), NILE[:23]), "at least 24"),
        (lambda: tj.fit(NILE, MA), r"fit\(model, y\)"),
        (lambda: tj.fit(tj.ARIMA, NILE), "not the class"),
        (lambda: tj.fit(MA, NILE).forecast(0), "horizon"),
        (lambda: tj.fit(MA, NILE).forecast(1, level=0.95), "percentage"),
        (lambda: tj.fit(MA, NILE).forecast(1, exog=[1.0]), "no regressors"),
        (lambda: tj.ARIMA((0, 1, 1), (0, 1, 1), period=0), "period"),
        (lambda: tj.ARIMA((0, 1, 1), (0, 1, 1), period=8760), "Fourier"),
        (lambda: tj.fit(MA, NILE, exog=np.ones(100)), "regressor 0 is constant"),
        (lambda: tj.fit(MA, NILE, exog=np.c_[NILE[::-1], 2 * NILE[::-1]]), "regressor 1"),
        (lambda: tj.fit(MA, NILE, exog=NILE[:50]), "100 rows"),
        (lambda: tj.fit(tj.Naive(), NILE, exog=NILE), "takes no regressors"),
        (lambda: tj.fit(MA, NILE, fixed={"theta": 1}), "parameters are ma, sigma2"),
        (lambda: tj.fit(MA, NILE, optimizer="adam"), "optax"),
        (lambda: tj.fit(tj.AutoETS(), NILE, fixed={"alpha": 1}), "until a structure is chosen"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("optimizer", [optax.adam(0.05), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_other_optimisers_reach_the_same_optimum(optimizer):
    fit = tj.fit(MA, NILE, optimizer=optimizer)
    assert fit.status == tj.Status.CONVERGED
    assert_allclose(fit.params.ma, tj.fit(MA, NILE).params.ma, atol=1e-4)


def test_a_held_parameter_gives_the_smaller_model():
    fit = tj.fit(tj.ARIMA((0, 1, 2)), NILE, fixed={"ma": [None, 0]})
    smaller = tj.fit(MA, NILE)
    assert_allclose(fit.params.ma, [*smaller.params.ma, 0], atol=1e-5)
    assert_allclose(fit.stderr.ma, [*smaller.stderr.ma, 0], rtol=1e-4)
    assert (fit.aic, fit.arma_df) == (pytest.approx(smaller.aic), 1) and "fixed" in fit.summary()


def test_update_equals_the_pure_layer_on_all_the_data():
    fit = tj.fit(MA, [NILE[:80], NILE[:60]])
    later = fit.update([NILE[80:], NILE[60:70]])
    for one, y in zip(later, (NILE, NILE[:70]), strict=True):
        assert_array_equal(one.y, y)
    assert_array_equal(later.params.ma, fit.params.ma)
    assert later.loglik[0] == pytest.approx(MA.loglik(fit[0].params, NILE))
    assert_allclose(later.forecast(2).mean[0], MA.forecast(fit[0].params, NILE, 2).mean)


def test_series_of_similar_size_compile_nothing():
    def job(y):
        tj.fit(MA, y).forecast(2)
        return programs._slot.cache_info().misses

    job(NILE), job(WALKS)
    assert job(WALKS[0]) == job(WALKS[:200, :33]) == job(NILE)


def test_results_do_not_depend_on_chunks_order_or_layout(monkeypatch):
    expected = tj.fit(MA, WALKS).loglik
    monkeypatch.setattr(executor, "_SECONDS_PER_CALL", 1e-9)
    monkeypatch.setattr(panel, "_MAX_PADDING_CELLS", 0)
    assert_allclose(tj.fit(MA, WALKS[::-1]).loglik[::-1], expected, rtol=1e-12)
    uneven = tj.fit(MA, [*WALKS[:6], np.append(np.full(200, np.nan), WALKS[6])])
    assert uneven.y.dtype == object
    assert_allclose(uneven.loglik, expected[:7], rtol=1e-10)


def test_long_work_shows_a_bar_unless_told_not_to(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    quiet = tj.fit(MA, WALKS, progress=False)
    quiet[1:].forecast(3)
    assert capsys.readouterr().err == ""
    fit = tj.fit(MA, WALKS)
    assert "series" in capsys.readouterr().err
    fit.forecast(3)
    assert "series" in capsys.readouterr().err
    assert jax.tree.structure(quiet) == jax.tree.structure(fit)


def test_ctrl_c_abandons_the_chunks_that_have_not_begun(monkeypatch, request):
    # A process started in the background inherits an ignored SIGINT.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    begun, interrupted, run_chunk = [], threading.Event(), executor._Run.run_chunk

    def interrupting(job, *arguments):
        begun.append(job)
        if not interrupted.is_set():
            interrupted.set()
            _thread.interrupt_main()
        run_chunk(job, *arguments)

    monkeypatch.setattr(executor._Run, "run_chunk", interrupting)
    with pytest.raises(KeyboardInterrupt):
        tj.fit(MA, np.tile(WALKS, (400, 1)))
    assert len(begun) < 30  # of about 60


def test_changing_the_callers_array_does_not_reach_the_fit():
    y = NILE.copy()
    fit = tj.fit(MA, y)
    y[:] = 0
    assert_array_equal(fit.y, NILE)


def test_the_names_of_other_libraries_point_to_forecast():
    with pytest.raises(AttributeError, match=r"Use forecast\(h\)"):
        tj.fit(tj.Naive(), np.arange(9.0) ** 2).predict(3)
