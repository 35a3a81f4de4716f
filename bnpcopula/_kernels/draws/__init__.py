"""Simulation from components."""
