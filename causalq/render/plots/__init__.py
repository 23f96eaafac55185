"""Draw estimates and bounds as forest plots and curves."""
