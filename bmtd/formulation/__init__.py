"""The mixed-integer model, written once in Pyomo, and the NumPy tables that it is built from."""
