"""The `central` commands."""
