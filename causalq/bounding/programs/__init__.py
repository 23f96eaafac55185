"""The linear program over the response types of a district, and its solutions."""
