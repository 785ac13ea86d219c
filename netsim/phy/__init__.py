"""Physical layers: how long a frame takes, how often a bit is wrong, and what the hardware draws."""
