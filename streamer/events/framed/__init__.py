"""Messages framed as Confluent's serialisers write them: a zero, a schema's id, and a body."""
