"""Anchor survey, after Krška and Navrátil, "Distributed Nonlinear Least-Squares Solver for Practical Network
Determination". Each node descends on the squared ranges of its own links, and averages with its neighbours.
"""
