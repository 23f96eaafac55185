"""The graph as SVG, PNG or PDF."""
