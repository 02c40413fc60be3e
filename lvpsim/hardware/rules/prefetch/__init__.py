"""The mined prefetcher: a table of rules from a context to cache lines."""
