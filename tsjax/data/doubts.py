"""Warnings about a table that can be read, but perhaps not as its user means."""

import sys
import warnings
from collections.abc import Iterable


class DataWarning(UserWarning):
    """A table may not mean what it was read as; the message says how to settle that."""


def warn_of(doubts: Iterable[str], category: type[Warning] = DataWarning) -> None:
    """One warning for all `doubts`, if there are any, from the user's own line."""
    if not (words := " ".join(filter(None, doubts))):
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("tsjax.", "equinox.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(words, category, stacklevel=level)
