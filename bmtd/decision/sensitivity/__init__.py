"""The choice under other weights."""
