"""Variables, states, tables with named axes, and the parameters that a model holds."""
