"""Real Apache Kafka nodes on loopback, for development, tests and benchmarks."""
