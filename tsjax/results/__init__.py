"""`fit`, and the `Fit` that it returns with its tables and updates."""
