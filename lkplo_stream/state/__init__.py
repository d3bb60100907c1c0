"""All that a detector remembers: the state of a partition, and of each kind of event in it."""
