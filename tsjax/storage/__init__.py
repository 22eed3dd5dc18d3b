"""Fits as files: arrays and JSON in a zip archive. docs/saving.md defines the format."""

from tsjax.storage.fits import load, save

__all__ = ["load", "save"]
