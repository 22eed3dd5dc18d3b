"""The runner: it buckets, pads, compiles and gathers stacks of series, and knows no model."""
