"""A component's prior."""
