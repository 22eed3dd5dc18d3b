"""The model families, and the interface they share."""
