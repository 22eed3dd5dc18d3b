"""Models that choose, or combine, other models for each series."""
