"""What a family must supply, and what the Archimedean and the elliptical ones share."""
