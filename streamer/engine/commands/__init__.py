"""What an operator can tell an engine, and what that does."""
