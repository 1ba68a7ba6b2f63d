"""What the branch and cut on the Pyomo model does with each term: how it propagates, separates and branches.

Only the terms whose rows have a big M need a handler. All other rows of the model simply hold.
"""
