"""The folder of programs: whatever is wrong with it, a result is compiled as if it were absent."""

import builtins
import errno
import os
import pickle
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest

from tsjax.batching import executables
from tsjax.batching.store import Store, current_store
from tsjax.numerics.gaps import observed_mean

KEY, OTHER = "a" * 64, "b" * 64


@pytest.fixture
def folder(tmp_path, monkeypatch, _keep_patched_programs_out_of_the_store):
    monkeypatch.setenv("TSJAX_CACHE", str(tmp_path / "store"))
    return tmp_path / "store"


def compiles():
    """Whether a small program had to be compiled; its result must be right either way."""
    y, events = np.array([1.0, np.nan, 5.0]), []

    def note(event, *_, **__):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(note)
    shapes = executables.as_shapes((y,))
    assert executables.executable_of(observed_mean, shapes, jax.devices()[0], quick=True)(y) == 3
    jax.monitoring.unregister_event_duration_listener(note)
    return any("backend_compile" in event for event in events)


def test_a_program_is_compiled_once_and_kept_privately(folder):
    assert compiles() and not compiles()
    (entry,) = folder.iterdir()
    assert (folder.stat().st_mode & 0o777, entry.stat().st_mode & 0o777) == (0o700, 0o600)


@pytest.mark.parametrize(
    "damage",
    [
        lambda _: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:-9] + bytes([content[-9] ^ 1]) + content[-8:],
    ],
    ids=["empty", "cut short", "one bit"],
)
def test_a_damaged_entry_is_replaced(folder, damage):
    compiles()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert compiles() and not compiles()


def test_an_intact_entry_that_cannot_be_loaded_is_replaced(folder):
    compiles()
    (entry,) = folder.iterdir()
    Store(folder).write(entry.stem, zlib.compress(pickle.dumps((b"no program", [0]))))
    assert compiles() and not compiles()


def test_an_entry_is_not_served_under_another_name(tmp_path):
    store = Store(tmp_path)
    store.write(KEY, b"one")
    (tmp_path / f"{KEY}.program").rename(tmp_path / f"{OTHER}.program")
    assert store.read(OTHER) is None


def test_a_full_disk_leaves_nothing_behind(folder, monkeypatch):
    def full(file, *arguments, **keywords):
        if not isinstance(file, int):
            return real(file, *arguments, **keywords)
        os.write(file, b"a part")
        os.close(file)
        raise OSError(errno.ENOSPC, "No space left on device")

    real = open
    monkeypatch.setattr(builtins, "open", full)
    assert compiles() and compiles() and not list(folder.iterdir())


def test_a_read_only_home_serves_what_it_has(folder, monkeypatch):
    def refuse(*_arguments, **_keywords):
        raise OSError(errno.EROFS, "Read-only file system")

    compiles()
    for name in ("mkdir", "utime", "open", "unlink"):  # modes alone would not stop root
        monkeypatch.setattr(os, name, refuse)
    assert not compiles()
    monkeypatch.setenv("TSJAX_CACHE", str(folder / "new"))
    assert compiles() and compiles()


@pytest.mark.parametrize("opened", ["folder", "group", "parent", "entry", "owner"])
def test_nothing_is_read_that_others_could_have_written(folder, monkeypatch, opened):
    compiles()
    (entry,) = folder.iterdir()
    if opened == "owner":
        monkeypatch.setattr(os, "getuid", lambda me=os.getuid(): me + 1)  # noqa: B008
    else:
        path = {"parent": folder.parent, "entry": entry}.get(opened, folder)
        path.chmod(0o770 if opened == "group" else 0o777)
    assert compiles()
    assert (current_store() is None) == (opened != "entry")


def test_the_folder_follows_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("TSJAX_CACHE", "OFF")
    assert compiles() and not list(tmp_path.iterdir()) and not Path("OFF").exists()
    monkeypatch.delenv("TSJAX_CACHE")
    assert current_store().folder.is_relative_to(tmp_path.resolve())
    (tmp_path / "file").touch()
    monkeypatch.setenv("TSJAX_CACHE", str(tmp_path / "file"))
    assert current_store() is None


def test_the_entries_used_longest_ago_make_room_and_other_files_stay(tmp_path):
    store, keys = Store(tmp_path, limit=3500), [str(digit) * 64 for digit in range(5)]
    (tmp_path / "notes.program").write_bytes(bytes(9000))
    abandoned = tmp_path / f"{KEY}.x1.part"
    abandoned.touch()
    os.utime(abandoned, (0, 0))
    for age, key in enumerate(keys[:3]):
        store.write(key, bytes(1000))
        os.utime(tmp_path / f"{key}.program", (age, age))
    store.read(keys[0])
    store.write(keys[3], bytes(1000))
    store.write(keys[4], bytes(4000))
    assert {x.stem for x in tmp_path.iterdir()} == {"notes", keys[0], keys[2], keys[3]}


def test_a_reader_sees_a_whole_entry_while_others_write_and_trim(tmp_path):
    store, contents = Store(tmp_path, limit=250_000), [bytes([x]) * 100_000 for x in range(4)]

    def work(worker):
        for _ in range(25):
            store.write(str(worker % 3) * 64, contents[worker])
            assert store.read("0" * 64) in (None, contents[0], contents[3])

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(work, range(4)))
    assert not list(tmp_path.glob("*.part"))
