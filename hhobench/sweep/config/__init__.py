"""From a pipeline file to checked cases and a choice of cluster."""
