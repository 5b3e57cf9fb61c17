"""What a worker decides: records in, state and snapshots out. Nothing here has a socket, or waits."""
