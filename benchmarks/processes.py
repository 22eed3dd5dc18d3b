"""Runs one measurement in a new process, on a given number of cores, with a store of its own."""

import functools
import importlib
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

# What each library's jobs import.
_IMPORTS = {
    "tsjax": "import scipy.linalg; from tsjax import *; from tsjax.stats import *",
    "statsmodels": "import statsmodels.tsa.api",
    "statsforecast": "import statsforecast.models",
}


def _environment(store: str = "off") -> dict[str, str]:
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    caches = {"JAX_ENABLE_COMPILATION_CACHE": "0", "PYTHONDONTWRITEBYTECODE": ""}
    return {**os.environ, **threads, **caches, "TSJAX_CACHE": store}


@functools.cache
def prime(library: str) -> None:
    """Import a library once, so that no timed process has to write its bytecode."""
    command = [sys.executable, "-c", _IMPORTS.get(library, f"import {library}")]
    subprocess.run(command, env=_environment(), check=True)


def first_and_later(function: Callable[..., dict[str, Any]], cores: int, *arguments: Any) -> Any:
    """`in_new_process` with an empty store; under "later", again with the store that this left."""
    with tempfile.TemporaryDirectory() as store:
        first, later = (in_new_process(function, cores, *arguments, store=store) for _ in range(2))
    return {**first, "later": later}


def in_new_process(
    function: Callable[..., dict[str, Any]], cores: int, *arguments: Any, store: str = "off"
) -> Any:
    """What `function(*arguments)` returns, with the process's `seconds` and `peak_mb` added."""
    environment = _environment(store)
    module = sys.modules[function.__module__].__spec__.name  # also when it is run as __main__
    request = json.dumps([module, function.__name__, cores, arguments])
    command = [sys.executable, "-m", __name__, request]
    began = time.perf_counter()
    output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    found = {**json.loads(output.splitlines()[-1]), "seconds": time.perf_counter() - began}
    shown = {name: round(value, 3) for name, value in found.items() if isinstance(value, float)}
    print(function.__name__, *arguments, f"on {cores} core(s):", shown, file=sys.stderr)
    return found


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    """Seconds on the clock, and the result."""
    began = time.perf_counter()
    result = job()
    return time.perf_counter() - began, result


def warm_seconds(job: Callable[[], Any], budget: float = 2.0) -> float:
    """The median time of up to five calls, or of as many as begin within `budget` seconds."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < budget:
        times.append(timed(job)[0])
    return sorted(times)[len(times) // 2]


def in_turns(
    ours: Callable[[], Any], theirs: Callable[[], Any], budget: float = 3.0
) -> tuple[float, float]:
    """The median time of `theirs`, and of its ratio to `ours`, which a drifting machine spares."""
    turns: list[tuple[float, float]] = []
    while len(turns) < 21 and sum(map(sum, turns)) < budget:
        turns.append((timed(ours)[0], timed(theirs)[0]))
    return median(their for _, their in turns), median(their / our for our, their in turns)


def peak_mb() -> float:
    """The most memory that this process has held; `ru_maxrss` would start from its parent's."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def _serve(module: str, name: str, cores: int, arguments: list[Any]) -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    warnings.showwarning = lambda *_, **__: None  # some peers reset the filters when imported
    found = getattr(importlib.import_module(module), name)(*arguments)
    print(json.dumps({"peak_mb": peak_mb(), **found}))


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))
