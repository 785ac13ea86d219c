"""What a scenario may say: its keys, their validation and overrides, and the catalogue of names."""
