"""Choose an elimination order and a form for each step, and say what they will cost. From the graph alone."""
