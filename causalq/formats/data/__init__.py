"""Data files as people save them. Only the commands that read data import its readers, and polars with them."""
