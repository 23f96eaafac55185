"""EID: plan from the graph, then run on the numbers. No files and no printing."""
