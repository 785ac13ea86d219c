"""The built-in ranging schemes. Each is written on public names alone, as a user's scheme is."""
