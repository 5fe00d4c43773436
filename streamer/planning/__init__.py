"""A series' coming buckets as rows to plan by."""
