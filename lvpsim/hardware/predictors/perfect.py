"""Every value, predicted rightly: the ceiling.

It has no hooks, since no hook may see an answer; the simulator credits it.
"""

from lvpsim.settings import Settings


class Parameters(Settings):
    """It has none, and no budget applies."""


def storage_bits(parameters: Parameters) -> None:
    return None


def build(parameters: Parameters) -> None:
    return None
