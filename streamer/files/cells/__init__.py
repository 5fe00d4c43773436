"""What the text of a cell says: a date, a number or a length of time."""
