"""The frontier of expected cost against CVaR."""
