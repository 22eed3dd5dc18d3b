"""Correlations, spectra, decompositions, ARMA theory and quick estimates."""
