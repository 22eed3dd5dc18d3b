"""Runs one measurement in a new process, on a given number of cores, with no compilation cache."""

import importlib
import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any


def in_new_process(function: Callable[..., dict[str, Any]], cores: int, *arguments: Any) -> Any:
    """What `function(*arguments)` returns, with the process's `seconds` and `peak_mb` added."""
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    environment = {**os.environ, **threads, "JAX_ENABLE_COMPILATION_CACHE": "0"}
    request = json.dumps([function.__module__, function.__name__, cores, arguments])
    command = [sys.executable, "-m", __name__, request]
    began = time.perf_counter()
    output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    found = {**json.loads(output.splitlines()[-1]), "seconds": time.perf_counter() - began}
    shown = {name: round(value, 3) for name, value in found.items() if isinstance(value, float)}
    print(function.__name__, *arguments, f"on {cores} core(s):", shown, flush=True)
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
