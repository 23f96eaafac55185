"""Time in a model: the waves of a cohort, and the time to an event.

A *series* is a name with `[t]`, and a *member* is its variable at one wave. A query or a model is *rolled* where it
names the series.
"""
