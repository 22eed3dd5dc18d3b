"""Pooled fits: some parameters shared across a panel, the others each series' own."""

from typing import Any


def fit_pooled(*arguments: Any) -> Any:
    raise NotImplementedError(arguments)
