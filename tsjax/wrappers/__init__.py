"""Models that are built around any other models."""
