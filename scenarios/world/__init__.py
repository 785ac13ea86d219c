"""An instance of a problem: where the nodes are, and what they measured."""
