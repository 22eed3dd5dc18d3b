import atexit
import functools
import gc
import itertools
import os
import shutil
import tempfile
from pathlib import Path

import jax
import pytest

from tsjax.batching import programs
from tsjax.batching.tracing import trace_quickly

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
# The tests' data are small, so their time goes to compiling.
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_traceback_in_locations_limit", 0)
flags = [os.environ.get("XLA_FLAGS", ""), "--xla_cpu_parallel_codegen_split_count=1"]
flags += ["--xla_cpu_use_fusion_emitters=false"] * (jax.__version_info__ < (0, 11))
os.environ["XLA_FLAGS"] = " ".join(flags)
gc.set_threshold(100_000, 50, 1000)  # tracing makes many objects that live long

# One store of programs for the run, which its workers inherit, and never the user's own.
if "PYTEST_XDIST_WORKER" not in os.environ or "TSJAX_CACHE" not in os.environ:
    os.environ["TSJAX_CACHE"] = tempfile.mkdtemp(prefix="tsjax-tests-")
    atexit.register(shutil.rmtree, os.environ["TSJAX_CACHE"], ignore_errors=True)

_tests_run = itertools.count(1)


@pytest.fixture(autouse=True)
def _keep_patched_programs_out_of_the_store(request):
    """The store's keys cover the source, and so cannot see a constant that a test replaces."""
    if "monkeypatch" in request.fixturenames:
        request.getfixturevalue("monkeypatch").setenv("TSJAX_CACHE", "off")


@pytest.fixture(autouse=True)
def _let_go_of_old_programs():
    """Each loaded executable slows every C++ exception, and takes some of Linux's 65,530 maps.

    Those that are needed again come back from the store.
    """
    yield
    maps = Path("/proc/self/maps")
    if next(_tests_run) % 10 == 0 and maps.exists() and maps.read_bytes().count(b"\n") > 10_000:
        programs.forget_programs()
        jax.clear_caches()
        gc.collect()


def pytest_sessionfinish():
    """Spare pytest and Python their last collections, which take seconds."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    """Trace as cheaply as the runner does, unless the test is about the process or the manual."""
    test = pyfuncitem.obj
    if pyfuncitem.path.parent.name not in ("batching", "neighbours", "project"):
        pyfuncitem.obj = functools.wraps(test)(lambda **kw: trace_quickly(lambda: test(**kw)))
    return (yield)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share compiled programs, so they run in one process."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
