"""Prometheus as a source: queries for totals and ratios, and counters one by one."""
