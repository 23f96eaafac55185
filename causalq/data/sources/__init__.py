"""One module for each kind of data file. Each yields batches of cells, and knows nothing of states."""
