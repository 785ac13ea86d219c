"""Motion models: where simulated nodes go."""
