"""`frugal`: cooperative localization that needs no start values, sends few messages, and then falls silent."""
