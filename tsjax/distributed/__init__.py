"""Panels that do not fit one machine, on Dask."""

from tsjax.distributed.forecasting import forecast

__all__ = ["forecast"]
