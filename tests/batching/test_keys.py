"""A stale program would be a silent wrong answer, so a key must cover all that shapes one."""

import functools
import inspect

import jax
import numpy as np
import optax
import pytest

import tsjax as tj
from tests.shared.cases import CASES
from tsjax.batching import keys, source
from tsjax.batching.keys import is_built_in, key_of
from tsjax.fitting.estimation import estimator_for
from tsjax.fitting.optimizer import Search
from tsjax.fitting.options import Options
from tsjax.models.adapter import Adapter
from tsjax.numerics.gaps import observed_mean

MODEL = tj.ARIMA((1, 1, 1))


class Mine(tj.SES):
    pass


@functools.wraps(observed_mean)
def borrowed_name(_y):
    return 0


def test_descriptions_that_differ_at_all_have_different_keys():
    near = [1, 1.0, True, "1", (1,), [1], None, 0.0, -0.0, np.int32(1), np.ones(1), np.ones((1, 1))]
    near += [np.arange(2000.0), np.where(np.arange(2000) == 999, 0, np.arange(2000.0))]
    near += [MODEL, tj.ARIMA((1, 1, 1), method="css"), tj.BoxCox(MODEL, 0), tj.BoxCox(MODEL, 1)]
    near += [functools.partial(observed_mean, y=x) for x in (1, 2)]
    near += [jax.tree.structure(tree) for tree in ({80: 0}, {95: 0}, (0, None), (None, 0))]
    found = [key_of(one) for one in near]
    assert None not in found and len(set(found)) == len(near)
    assert key_of(tj.ARIMA([1, 1, 1])) == key_of(MODEL)


def test_every_built_in_model_has_a_key():
    for name, case in CASES.items():
        own = type(case.model).__module__.startswith("tsjax.")
        if own and not isinstance(case.model, tj.StateSpace):
            assert key_of(estimator_for(case.model, Options())), name


def test_a_users_code_has_no_key_wherever_it_is():
    assert key_of(estimator_for(MODEL, Options()))
    foreign = [
        Mine(),
        Adapter(object()),
        borrowed_name,
        tj.BoxCox(Mine()),
        tj.Ensemble((MODEL, tj.BoxCox(Mine()))),
        functools.partial(observed_mean, y=lambda: 0),
        jax.tree.structure({"deep": [Mine()]}),
        estimator_for(MODEL, Options(penalty=lambda _: 0.0)),
        estimator_for(MODEL, Options(loss=lambda *_: 0.0)),
        estimator_for(MODEL, Options(search=Search(optax.adam(0.1)))),
    ]
    for one in foreign:
        assert key_of(one) is None and not is_built_in(one), one


@pytest.mark.parametrize(
    ("owner", "name"), [(tj.ARIMA, "forecast"), (inspect.getmodule(tj.ARIMA), "gaussian_forecast")]
)
def test_nothing_has_a_key_while_tsjax_is_patched(monkeypatch, owner, name):
    for package in (tj, tj.stats):
        for export in package.__all__:
            getattr(package, export)
    assert key_of(MODEL)
    monkeypatch.setattr(owner, name, borrowed_name)
    assert key_of(MODEL) is None


def test_the_key_covers_the_surroundings(monkeypatch):
    found = [key_of(MODEL)]
    for setting in (
        jax.default_prng_impl("rbg"),
        jax.threefry_partitionable(False),
        jax.default_matmul_precision("bfloat16"),
        jax.enable_x64(False),
    ):
        with setting:
            found.append(key_of(MODEL))
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    found.append(key_of(MODEL))
    for name in ("processor", "_versions", "source_digest"):
        monkeypatch.setattr(keys, name, functools.partial(str, "another"))
        found.append(key_of(MODEL))
    assert None not in found and len(set(found)) == len(found)


def test_the_source_counts_and_an_edit_after_import_stops_the_store(tmp_path, monkeypatch):
    def imported(text):
        (tmp_path / "model.py").write_text(text)
        monkeypatch.setattr(source, "_ON_IMPORT", source._stamps())
        monkeypatch.setattr(source, "_digest", functools.cache(source._digest.__wrapped__))
        return key_of(MODEL)

    monkeypatch.setattr(source, "_PACKAGE", tmp_path)
    assert imported("x = 1") == imported("x = 1") != imported("x = 2")
    (tmp_path / "model.py").write_text("x = 30")
    assert key_of(MODEL) is None
