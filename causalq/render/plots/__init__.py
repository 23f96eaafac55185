"""Estimates and bounds as a forest plot."""
