"""Do the data contradict the graph? Goodness of fit, and tests of its constraints."""
