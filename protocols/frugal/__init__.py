"""`frugal`: cooperative localization that needs no start values, spends few messages, and stops talking."""
