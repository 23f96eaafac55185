"""What the graph alone says about a query. No numbers."""
