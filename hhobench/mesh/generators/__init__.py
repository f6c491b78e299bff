"""The generated mesh families."""
