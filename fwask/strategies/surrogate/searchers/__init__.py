"""The searchers of the default strategy, one to a file. None of them imports another."""
