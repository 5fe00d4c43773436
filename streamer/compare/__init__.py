"""`countcast compare`."""
