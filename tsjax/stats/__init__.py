"""Functions of data: describe, identify, test and diagnose."""
