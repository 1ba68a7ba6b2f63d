"""Local search for good designs. Nothing here affects a bound."""
