"""pandas and polars data in and out, through narwhals."""
