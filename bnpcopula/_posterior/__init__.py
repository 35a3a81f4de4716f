"""Pure functions of the draws."""
