"""Forecasts and alerts for counts."""
