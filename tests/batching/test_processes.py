"""What a first process leaves to a later one, and what a process imports."""

import json
import os
import subprocess
import sys

import pytest

SESSION = """
import json, sys, jax, numpy as np, tsjax as tj
jax.config.update("jax_disable_most_optimizations", True)
work = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **about: "/compile/" in event and work.append(about.get("fun_name"))
)
settings = dict(jax.config.values)
y = tj.datasets.load("nile")
fit = tj.fit(tj.SES(), y, progress=False)
found = [str(fit.summary()), fit.forecast(3).upper[95].tolist(), fit.residuals[1:].tolist()]
if sys.argv[1] == "all":
    found += [tj.evaluation.sample_paths(fit, 2, 3, key=None).tolist()]
    found += [tj.fit(tj.AutoETS(), y, progress=False).forecast(3).mean.tolist()]
    found += [float(tj.stats.adf(y).pvalue), tj.stats.acf(y, 3).tolist()]
assert settings.items() <= jax.config.values.items()
print(json.dumps({"found": found, "work": work, "modules": list(sys.modules)}))
"""


def start(folder, *arguments):
    environment = {**os.environ, "TSJAX_CACHE": str(folder), "JAX_ENABLE_COMPILATION_CACHE": "0"}
    command = [sys.executable, "-W", "error", "-c", *arguments]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE)


def finish(process):
    output = process.communicate(timeout=600)[0]
    assert process.returncode == 0
    return json.loads(output)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Two processes at once on an empty store, and then each again."""
    folder = tmp_path_factory.mktemp("store")
    first = [start(folder, SESSION, part) for part in ("all", "one fit")]
    first = [finish(process) for process in first]
    return first, [finish(start(folder, SESSION, part)) for part in ("all", "one fit")]


def test_a_later_process_neither_traces_nor_compiles_and_agrees_exactly(runs):
    assert runs[0][0]["work"]
    for first, later in zip(*runs, strict=True):
        assert later["work"] == [] and later["found"] == first["found"]


def test_a_program_that_came_from_jaxs_own_cache_does_not_spoil_the_store(tmp_path):
    script = """
import json, sys, jax, tsjax as tj
work = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: work.append(event))
assert tj.enable_cache(sys.argv[1]).samefile(sys.argv[1])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
print(json.dumps([tj.fit(tj.Mean(), [1.0, 2, 6], progress=False).loglik, bool(work)]))
"""
    loglik = finish(start("off", script, tmp_path))[0]
    for entry in tmp_path.glob("*.program"):
        entry.unlink()
    later = [finish(start("off", script, tmp_path)) for _ in range(3)]
    assert later == [[loglik, True], [loglik, True], [loglik, False]]


def test_one_fit_imports_only_what_it_needs(runs):
    unneeded = {"optax", "tsjax.models.garch", "tsjax.automatic", "tsjax.plot", "tsjax.evaluation"}
    assert not unneeded & set(runs[0][1]["modules"])


def test_importing_loads_no_jax_and_each_export_is_itself(tmp_path):
    script = """
import inspect, json, pkgutil, sys, tsjax
assert "jax" not in sys.modules and "ARIMA" in dir(tsjax) and not hasattr(tsjax, "ARIMAX")
for package in (tsjax, tsjax.stats):
    inner = {module.name for module in pkgutil.iter_modules(package.__path__)}
    # Importing a submodule would hide an export of the same name.
    assert all(inspect.ismodule(getattr(package, x)) == (x in inner) for x in package.__all__)
print(len(tsjax.__all__))
"""
    assert finish(start(tmp_path, script)) > 60
