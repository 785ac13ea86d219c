"""Channel models: what the way between two nodes does to a signal, or to a frame."""
