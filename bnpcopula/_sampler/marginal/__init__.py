"""Moves with the labels summed out, for components that have few parameters."""
