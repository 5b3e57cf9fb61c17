"""The worker: a `core` with no sockets, the `loops` that drive it, and the `transport` to Kafka."""
