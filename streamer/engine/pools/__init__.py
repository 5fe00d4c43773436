"""An engine's part in the pools."""
