"""A worker's windows: `history` is what it keeps of them, and `windowing` turns events into their records."""
