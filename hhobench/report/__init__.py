"""Tables, plots, HTML reports and comparisons."""
