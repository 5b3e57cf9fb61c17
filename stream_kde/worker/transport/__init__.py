"""How a worker talks to Kafka. Every use of private parts of Faust and aiokafka is here."""
