"""Demand that is often zero, and counts."""
