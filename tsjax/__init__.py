"""Classical time-series models on JAX."""
