"""Several years planned at once."""
