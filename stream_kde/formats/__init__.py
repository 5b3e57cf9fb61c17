"""Events, snapshots and users' files, to and from bytes."""
