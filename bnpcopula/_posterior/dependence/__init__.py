"""How the columns depend on each other."""
