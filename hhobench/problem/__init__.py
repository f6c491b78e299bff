"""What users write for any equation: expressions, values by tag, and places on the boundary."""
