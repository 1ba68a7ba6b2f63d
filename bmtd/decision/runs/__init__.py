"""Finished solves side by side, from their records alone."""
