"""Hypothesis tests of a series, of a regression and of a fit's residuals."""
