"""Snapshots: `publisher` decides whose turn it is and which worker publishes it, and `snapshotter` makes them."""
