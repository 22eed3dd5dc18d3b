"""From what users pass to arrays, and from arrays to what users read."""
