"""The saved state, its upgrades, and all that only old formats need."""
