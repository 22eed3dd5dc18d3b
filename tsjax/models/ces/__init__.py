"""Complex exponential smoothing."""
