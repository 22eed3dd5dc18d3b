"""Estimation: the optimiser, the one loop, the panel pool, `Fit` and inference."""
