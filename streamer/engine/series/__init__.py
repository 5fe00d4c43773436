"""What the engine holds for each series, and the registry of them."""
