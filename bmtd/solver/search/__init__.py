"""Branch and bound: its order, its branching rule and its records. It knows no particular bound."""
