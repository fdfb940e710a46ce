"""Decides what to change, in which order, and whether it is safe. No I/O."""
