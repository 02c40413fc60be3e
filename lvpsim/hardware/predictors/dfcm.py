"""Differential FCM (Goeman, Vandierendonck and De Bosschere, HPCA 2001): FCM over strides."""

from pydantic import Field

from lvpsim.hardware.predictors import fcm

storage_bits = fcm.storage_bits
build = fcm.build
predict = fcm.predict
update = fcm.update


class Parameters(fcm.Parameters):
    """Those of FCM, and the width of a stride."""

    stride_bits: int = Field(default=32, ge=1, le=64, description="bits of a stored stride")

    @property
    def stride_bits_or_0(self) -> int:
        return self.stride_bits
