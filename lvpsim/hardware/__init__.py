"""What is simulated: predictors, prefetchers, rule tables, the memory hierarchy and the core."""
