"""Rows in memory and at rest: arrays, history, the stored form and its migrations."""
