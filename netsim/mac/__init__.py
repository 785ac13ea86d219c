"""Arbitration schemes: when a node may send."""
