"""Numerical building blocks: pure JAX, with no knowledge of models."""
