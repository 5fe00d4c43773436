"""Campaigns, closures and named events, on their way through the models."""
