"""What every command needs to reach Kafka: connections, security and topics."""
