"""Models that choose a structure for each series."""
