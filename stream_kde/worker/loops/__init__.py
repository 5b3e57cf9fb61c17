"""When a worker does what: the tasks that drive the core through the transport."""
