"""Turns a detector's state into bytes, and back. docs/state.md describes the format.

    working classes ◄── conversion.py ──► stored.py ◄── codec.py ──► bytes
                                              ▲
                           an older format ── migrations/

`stored.py` is the format. `conversion.py` copies a working class to the stored type of the same
name and back, field by field. The `convert_*.py` files handle the state that is stored in another
shape than it has in memory, and check it for damage. `save.py` cuts the state into a head and
parts, and `restore.py` puts them together again.
"""
