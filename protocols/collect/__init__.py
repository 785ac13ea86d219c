"""Gathering the measurements at one node, and sending the answers back."""
