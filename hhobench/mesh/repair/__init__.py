"""Checks and repairs that turn elements as given into a valid mesh."""
