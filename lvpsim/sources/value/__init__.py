"""From sampled values to the value table's rules: windows, proposals and selection."""
