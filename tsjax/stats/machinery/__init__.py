"""How a function of one series becomes a statistic of any input, and what it returns."""
