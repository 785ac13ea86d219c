"""When nodes wake: together, in turn, or each by its own clock. Each schedule is a SimPy process a node."""
