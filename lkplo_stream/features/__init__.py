"""The columns that a model sees, and the rows that they are made from."""
