"""Incidents as records: of series, of groups and of missing data."""
