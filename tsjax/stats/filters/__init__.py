"""Series in, series out: lags, differences, linear filters and power transforms."""
