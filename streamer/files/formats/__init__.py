"""Bytes to cells and back, for each format of file."""
