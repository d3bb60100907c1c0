"""An engine as bytes, and back. docs/state.md describes the format.

The format is the fields of the dataclasses that `parts.py` reaches. A field may be added with a
default. Renaming, removing or reinterpreting one needs a new `FORMAT` and a migration.
"""
