"""Speed, memory and fit quality, beside the peers. Run `python -m benchmarks`."""
