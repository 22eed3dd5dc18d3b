"""Bundled public data: the M3 competition and a few classics."""

from tsjax.datasets.loading import Competition, describe, load, m3, names

__all__ = ["Competition", "describe", "load", "m3", "names"]
