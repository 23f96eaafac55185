"""Bound an effect that the graph does not identify, by linear programs over what each unit would do.

The *ends* are the bounds themselves, and the *limits* allow for sampling error. A *witness* is a model that attains one
end. A *breach* is numbers that break what the graph or an assumption implies.
"""
