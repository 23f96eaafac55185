"""The frozen values that the public functions return."""
