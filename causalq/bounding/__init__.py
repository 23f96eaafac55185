"""Bounds on an effect that the graph does not identify: linear programs over what each unit would do."""
