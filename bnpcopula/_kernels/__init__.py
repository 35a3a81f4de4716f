"""What a component is, and how any family is evaluated, integrated and drawn."""
