"""What a running daemon's parts share, and the loop that drives an engine."""
