"""From data files to counts of states. Only the commands that read data import the readers, and polars with them."""
