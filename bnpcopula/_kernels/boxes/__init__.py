"""The probability of a row whose cells are intervals."""
