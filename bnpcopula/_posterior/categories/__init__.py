"""What categories add to a component: level probabilities, and effects on its locations."""
