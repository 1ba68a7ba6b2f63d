"""Branch and cut on the Pyomo model of a hub set, with HiGHS solving every linear program."""
