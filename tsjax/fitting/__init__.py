"""Estimation: the objective with its options, the optimiser, and derivatives through a fit."""
