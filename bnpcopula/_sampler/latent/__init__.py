"""Cells that are known only to lie in an interval, and the rank likelihood."""
