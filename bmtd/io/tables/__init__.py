"""Bytes to cells to typed columns. Nothing here knows of hubs."""
