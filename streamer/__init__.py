"""The countcast service. Its Python names are internal; see docs/deploy.md#compatibility."""
