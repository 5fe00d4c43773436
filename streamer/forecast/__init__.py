"""`countcast forecast`."""
