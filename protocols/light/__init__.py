"""Cooperative localization by visible light, after Keskin, Erdem and Gezici, "Cooperative Localization in Visible
Light Networks: Theoretical Limits and Distributed Algorithms".
"""
