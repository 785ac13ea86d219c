"""The public functions and classes. Each joins runs or studies to their reports."""
