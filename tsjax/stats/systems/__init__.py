"""Relations among several series: causality and cointegration."""
