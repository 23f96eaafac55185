"""causalq's own model files: one document, as YAML or as JSON."""
