"""Pattern sources, which turn a window of samples into patterns, and those into rules."""
