"""Records in Confluent's Schema Registry framing: JSON Schema, Avro and Protobuf."""
