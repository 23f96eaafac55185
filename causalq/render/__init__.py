"""Show results as text, JSON, CSV, Markdown and pictures. Nothing is computed here.

A *mirror* is the first of two outcomes, whose difference is only the second's with the sign changed.
"""
