"""The Python API: `Panel` for data frames of many series, and `Forecaster` for one array."""
