"""Maps between a column's own units and the scale that the mixture lives on."""
