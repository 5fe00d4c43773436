"""Events into buckets."""
