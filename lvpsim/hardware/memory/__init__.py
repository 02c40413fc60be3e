"""The caches, their MSHRs and DRAM, and the unit that issues and counts prefetches."""
