"""Adjustments as users write them. The engine applies them; see docs/adjustments.md."""
