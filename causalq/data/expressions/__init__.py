"""Filter the rows of the data and define new columns, by expressions in SQL that each see one row."""
