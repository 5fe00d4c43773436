"""Arithmetic that the stages share. Nothing here knows about series."""
