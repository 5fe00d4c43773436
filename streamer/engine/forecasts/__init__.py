"""Closed buckets through the models, and forecasts out of them."""
