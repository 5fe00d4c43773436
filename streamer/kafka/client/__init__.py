"""aiokafka's clients, and what they need of the brokers."""
