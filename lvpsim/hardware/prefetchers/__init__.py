"""Prefetchers: the interface, and one file for each design."""
