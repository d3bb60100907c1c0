"""From an event to a row of numbers."""
