"""The state topic."""
