"""Other tools' graphs: one module for each format, with `read` and, if it can be saved, `write`."""
