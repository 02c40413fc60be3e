"""Sizes on which several parts of the machine must agree."""

LINE_BITS = 6
LINE_BYTES = 1 << LINE_BITS
MAX_LEVELS = 4  # of caches
MAX_IN_FLIGHT = 4096  # values between a prediction and its update
MAX_WORDS = 256  # that one instruction loads
