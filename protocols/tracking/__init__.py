"""Filters for nodes that move. Each is our own formulation of the method that it cites."""
