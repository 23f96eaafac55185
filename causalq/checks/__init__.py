"""The checks. Each is a function of some estimates, is run after them, and gives notes."""
