"""Next-line prefetching (Smith, IEEE Computer, 1978): each access asks for the lines after it."""

import numpy as np
from pydantic import Field

from lvpsim.hardware.prefetchers.interface import Access, PrefetcherParameters, request
from lvpsim.jit import hook


class Parameters(PrefetcherParameters):
    """It has no table, and so only a degree."""

    degree: int = Field(default=1, ge=1, le=64, description="lines that an access asks for")


def storage_bits(parameters: Parameters) -> int:
    return 0


def build(parameters: Parameters) -> int:
    return parameters.degree


@hook
def on_access(degree: int, access: Access, requests: np.ndarray) -> None:
    for ahead in range(1, degree + 1):
        request(requests, access.line + ahead)
