"""From a case to its result, by multigrid or by a peer."""
