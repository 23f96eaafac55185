"""Effects by an instrument: in all the units or in subgroups, and on an outcome or on the time to an event."""
