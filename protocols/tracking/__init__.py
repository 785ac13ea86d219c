"""Filters for nodes that move. They are our formulations."""
