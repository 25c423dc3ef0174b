"""The published algorithms, one to a module, each to be read beside its paper."""
