"""Exact Bayesian multi-topology design of express parcel networks."""
