"""A progress bar that appears only once work has proved long."""

import time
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
