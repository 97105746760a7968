"""Stores what gateways send, exactly once, and asks again for what is missing."""
