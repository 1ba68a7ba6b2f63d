"""The hierarchical model of the paper's sections 4.1 to 4.4. Only `nuts` needs NumPyro."""
