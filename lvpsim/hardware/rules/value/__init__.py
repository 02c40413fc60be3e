"""The mined value predictor: a table of rules from a context to a value."""
