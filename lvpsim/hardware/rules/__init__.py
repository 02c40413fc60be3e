"""Tables of mined rules. This level has what the value and the prefetch table share."""
