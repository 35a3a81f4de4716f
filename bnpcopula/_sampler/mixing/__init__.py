"""The Pitman-Yor prior on the weights. No other module knows its formulas."""
