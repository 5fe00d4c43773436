"""Delivery of pages to Alertmanager and to receivers, and the heartbeat."""
