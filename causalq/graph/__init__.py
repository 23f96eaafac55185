"""Mixed graphs and what can be read off them. No numbers."""
