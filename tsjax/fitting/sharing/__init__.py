"""Pooled fits: some parameters shared across a panel, the others each series' own.

The shared values minimise the profile: the sum over series of what is left once each has fitted
its own parameters. By the envelope theorem its gradient needs no derivative of those fits.
"""
