"""Assembles one run, simulates it and judges it."""
