"""Sharing the work in the consumer group: `dealing` chooses the owners of shards, and `assignor` tells the members."""
