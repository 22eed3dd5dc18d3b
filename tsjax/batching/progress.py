"""A progress bar, and a word about compiling, that appear only once a wait has proved long."""

import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

_QUIET_SECONDS = 2.0


@dataclass(frozen=True)
class BarSetting:
    """Whether a fit's later work shows bars. Fits that differ only in this have one structure."""

    show: bool = field(default=True, compare=False)


class Progress:
    """Counts finished series. The clock starts at the first, so compiling does not count."""

    def __init__(self, total: int, *, show: bool) -> None:
        self._total, self._show = total, show
        self._done = 0
        self._began: float | None = None
        self._bar: Any = None

    def advance(self, count: int) -> None:
        """Record `count` more series."""
        self._done += count
        self._began = self._began or time.monotonic()
        waited = time.monotonic() - self._began >= _QUIET_SECONDS
        if self._bar is not None:
            self._bar.update(count)
        elif self._show and waited and self._done < self._total:
            from tqdm import tqdm

            self._bar = tqdm(total=self._total, initial=self._done, unit=" series", leave=False)

    def close(self) -> None:
        """Remove the bar."""
        if self._bar is not None:
            self._bar.close()


class CompilingNotice:
    """Says that tsjax is compiling, once one call of the user's has waited long enough for that."""

    def __init__(self, *, show: bool) -> None:
        self._show, self._waited = show, 0.0

    def result(self, program: Future[Any]) -> Any:
        """Wait for a program."""
        began = time.monotonic()
        patience = max(_QUIET_SECONDS - self._waited, _QUIET_SECONDS / 10)
        if self._show and not wait([program], patience).done:
            from tqdm import tqdm

            with tqdm(bar_format="tsjax is compiling for this model and size of data", leave=False):
                wait([program])
        self._waited += time.monotonic() - began
        return program.result()


_notice: ContextVar[CompilingNotice | None] = ContextVar("notice", default=None)


@contextmanager
def noting_compilation(show: bool) -> Iterator[CompilingNotice]:
    """One notice for all the programs of a call. The outermost caller decides whether it shows."""
    notice = _notice.get() or CompilingNotice(show=show)
    token = _notice.set(notice)
    try:
        yield notice
    finally:
        _notice.reset(token)
