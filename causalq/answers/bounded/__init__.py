"""The steps behind `bounds`."""
