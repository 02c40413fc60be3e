"""The out-of-order core: its parameters, decoding, branch prediction and timing."""
