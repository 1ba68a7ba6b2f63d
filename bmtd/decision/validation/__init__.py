"""A design on scenarios that it was not chosen on."""
