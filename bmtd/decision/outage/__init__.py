"""A day on which a hub is down."""
