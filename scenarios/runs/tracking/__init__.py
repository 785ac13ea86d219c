"""A run whose nodes move."""
