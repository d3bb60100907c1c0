"""What each field of an event is, whether it is there, and how its values are read."""
