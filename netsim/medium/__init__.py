"""A shared medium: frames take time, interfere, and must be arbitrated."""
