"""From a partition's messages to batches of events and rejected records."""
