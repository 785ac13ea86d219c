"""Finds the cause when the streams of a recording, or measured light, disagree."""
