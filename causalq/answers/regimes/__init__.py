"""Questions that are multiplied out once for each regime: among some units, through mediators, and under policies."""
