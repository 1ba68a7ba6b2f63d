"""Finding designs and proving bounds."""
