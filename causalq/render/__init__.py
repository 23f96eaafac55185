"""Results as text, JSON, CSV, Markdown and pictures. No computing."""
