"""The default method's branch and cut: compiled cuts, and a dual simplex method of our own."""
