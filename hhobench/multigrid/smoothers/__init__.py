"""The smoothers."""
