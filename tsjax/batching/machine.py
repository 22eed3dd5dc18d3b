"""The devices, cores and memory that this process may really use."""

import functools
import math
import os
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

# Of /proc/cpuinfo, on x86, Arm, Power, RISC-V and IBM Z.
_PROCESSOR_FIELDS = {"vendor_id", "cpu family", "model", "model name", "flags", "features"}
_PROCESSOR_FIELDS |= {"cpu implementer", "cpu part", "cpu", "isa"}
_CPU_BYTES_PER_CALL, _ACCELERATOR_BYTES_PER_CALL = 2**29, 2**32


def _chosen_device() -> Any:
    return jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]


def platform_in_use() -> str:
    """The kind of device that programs run on, which `jax.default_device` may have changed."""
    chosen = _chosen_device()
    if chosen is None:
        return jax.default_backend()
    return chosen if isinstance(chosen, str) else chosen.platform


def worker_devices() -> list[Any]:
    """A device for each worker thread. One call uses one core, so a CPU gets a thread per core."""
    chosen = _chosen_device()
    if chosen is None or isinstance(chosen, str):
        devices = jax.local_devices(backend=chosen)
    else:
        devices = [chosen]
    if devices[0].platform != "cpu":
        return list(devices)
    return [devices[worker % len(devices)] for worker in range(max(usable_cores(), len(devices)))]


def _visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that the process may run on, or fewer if a container has a quota."""
    return max(math.ceil(min(_visible_cores(), _cpu_quota(root))), 1)


def bytes_per_call(platform: str, root: Path = Path("/")) -> int:
    """The most memory that one call may hold. All workers together leave half of it free."""
    if platform == "cpu":
        return int(min(_CPU_BYTES_PER_CALL, _host_memory(root) / (2 * usable_cores(root))))
    limit = (worker_devices()[0].memory_stats() or {}).get("bytes_limit", math.inf)
    return int(min(_ACCELERATOR_BYTES_PER_CALL, limit / 2))


def processor() -> tuple[Any, ...]:
    """What compiled code may assume of the processor; XLA also splits loops by its cores."""
    return platform.system(), platform.machine(), _processor_features(), _visible_cores()


@functools.cache
def _processor_features() -> list[str]:
    lines = set(_read(Path("/proc/cpuinfo")).splitlines())
    found = sorted(x for x in lines if x.partition(":")[0].strip().lower() in _PROCESSOR_FIELDS)
    return found or [platform.processor(), platform.node()]  # unknown, so this machine's alone


@functools.cache
def _cpu_quota(root: Path) -> float:
    quotas = [math.inf]
    for folder in _control_groups(root, "cpu"):
        first_version = (_read(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period"))
        numbers = (_read(folder / "cpu.max") or " ".join(first_version)).split()
        if len(numbers) == 2 and all(x.isdecimal() and int(x) for x in numbers):
            quotas.append(int(numbers[0]) / int(numbers[1]))
    return min(quotas)


@functools.cache
def _host_memory(root: Path) -> float:
    limits = [math.inf]
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for folder in _control_groups(root, "memory"):
        limit = _read(folder / "memory.max") or _read(folder / "memory.limit_in_bytes")
        limits += [int(limit)] if limit.isdecimal() else []
    return min(limit for limit in limits if limit > 0)


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's cgroups, v1 and v2, and of their parents, whose limits bind."""
    own = {}
    for line in _read(root / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in _read(root / "proc/self/mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        if len(mount) < 5 or len(system) < 3 or system[0] not in own:
            continue
        if system[0] == "cgroup2" or controller in system[2].split(","):
            path = own[system[0]]
            # A container sees only its own part of the tree, at the mount point.
            inside = path.relative_to(mount[3]) if path.is_relative_to(mount[3]) else Path()
            yield from (root / mount[4].lstrip("/") / x for x in (inside, *inside.parents))


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
