"""Buffers fit the job. An accelerator's sizes are compiled for the CPU, and analysed there."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as tj
from tsjax.batching import buckets, executor, machine
from tsjax.batching.buckets import Workload, group_rows, lane_count
from tsjax.batching.mapping import map_series
from tsjax.batching.series import Series
from tsjax.batching.spans import Spans

MB = 2**20
WORK = Workload(lambda _: 16, True, False, 1)
WALKS = np.random.default_rng(0).normal(size=(17, 100)).cumsum(1)


@pytest.fixture
def calls(monkeypatch):
    """The group and the bytes of each call that runs."""
    found, run_chunk = [], executor._Run.run_chunk

    def recording(job, group, rows, device):
        found.append((group, sum(job.compile(group, device).executable.memory)))
        run_chunk(job, group, rows, device)

    monkeypatch.setattr(executor._Run, "run_chunk", recording)
    return found


def sized(count, work=WORK):
    spans = Spans(np.full(count, 100), np.zeros(count, bool))
    return group_rows(work, spans, np.ones(count, bool))[0]


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_a_small_panel_holds_little_whatever_is_asked_of_it(platform, calls, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: platform)
    fit = tj.fit(tj.Naive(), WALKS)
    tj.evaluation.bootstrap_forecast(fit, 24)
    fit.forecast(20_000)
    assert tj.evaluation.sample_paths(fit[:2], 100, 5000).shape == (2, 5000, 100)
    assert len(calls) >= 4 and max(held for _, held in calls) < 128 * MB


def test_lanes_follow_the_panel_and_the_device_in_use(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert [sized(count).lanes for count in (17, 1000, 100_000)] == [64, 1024, 8192]
    assert sized(1000).capacity <= 4096
    for cpu in ("cpu", jax.devices("cpu")[0]):
        with jax.default_device(cpu):
            assert sized(100_000).lanes == lane_count(WORK, 160, False) == 64


def _greedy(series):
    """Far more than its workload admits: about 2 MB for each series."""
    y = jnp.nan_to_num(series.y)
    return jnp.cumsum(y[:, None] * jnp.ones(1000)[None], axis=0).max()


def test_a_program_that_is_larger_than_declared_takes_fewer_series(calls, monkeypatch):
    monkeypatch.setattr(machine, "_CPU_BYTES_PER_CALL", 16 * MB)
    found = map_series(_greedy, WORK, Series(WALKS), np.ones(17, bool))
    assert_allclose(found, np.maximum(WALKS.cumsum(1).max(1), 0))
    assert all(group.lanes > 1 and held <= 16 * MB for group, held in calls)


def test_the_temporaries_of_a_traced_fit_do_not_grow_with_the_panel():
    def spread(y):
        return tj.evaluation.bootstrap_forecast(tj.fit(tj.Naive(), y), 24).variance

    def temporaries(count):
        compiled = jax.jit(spread).lower(jax.ShapeDtypeStruct((count, 100), float)).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    assert temporaries(17) < 64 * MB and temporaries(5001) < 256 * MB


def test_blocks_under_a_trace_change_neither_values_nor_gradients():
    heavy = WORK._replace(ahead=2**21)  # four series at a time

    def total(y):
        found = map_series(lambda x: (x.y**3).sum(), heavy, Series(y), jnp.ones(17, bool))
        return found @ jnp.arange(17.0)

    assert_allclose(jax.jit(jax.grad(total))(WALKS), 3 * WALKS**2 * np.arange(17)[:, None])
    assert buckets.affordable_rows(heavy, 100, False) == 4


V2 = "30 20 0:26 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw"
V1 = "33 32 0:30 /docker/a /sys/fs/cgroup/cpu,cpuacct rw shared:9 - cgroup cgroup rw,cpu,cpuacct"
V1_QUOTA, V1_PERIOD = "cpu,cpuacct/cpu.cfs_quota_us", "cpu,cpuacct/cpu.cfs_period_us"


@pytest.mark.parametrize(
    ("own", "mounts", "files", "cores"),
    [
        ("0::/", V2, {"cpu.max": "250000 100000"}, 3),
        ("0::/", V2, {"cpu.max": "max 100000"}, 64),
        ("0::/", V2, {"cpu.max": "5000 100000"}, 1),
        ("0::/a/b", V2, {"a/cpu.max": "400000 100000", "a/b/cpu.max": "max 100000"}, 4),
        ("4:cpu,cpuacct:/docker/a\n0::/", V1, {V1_QUOTA: "200000", V1_PERIOD: "100000"}, 2),
        ("4:cpu,cpuacct:/docker/a", V1, {V1_QUOTA: "-1", V1_PERIOD: "100000"}, 64),
        ("nonsense", "more - nonsense", {}, 64),
    ],
)
def test_a_containers_quota_limits_the_threads(tmp_path, monkeypatch, own, mounts, files, cores):
    write_system(tmp_path, own, mounts, files)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.usable_cores(tmp_path) == cores


def test_all_threads_together_keep_within_a_containers_memory(tmp_path, monkeypatch):
    write_system(tmp_path, "0::/", V2, {"cpu.max": "400000 100000", "memory.max": str(800 * MB)})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.bytes_per_call("cpu", tmp_path) == 100 * MB


def write_system(root, own, mounts, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {**files, "proc/self/cgroup": own, "proc/self/mountinfo": mounts}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n")
