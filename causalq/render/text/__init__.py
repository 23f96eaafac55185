"""Results for the terminal: one module for each kind, all written on a `Page`."""
