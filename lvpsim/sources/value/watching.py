"""The miner's side of the sampler: taking finished watches, and freeing them for other loads."""

import numpy as np

from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.hardware.rules.value.sampler import HIT, Sampler
from lvpsim.sources.sampling import grouped
from lvpsim.sources.value.window import Window

_FIRST_PERIOD = 1 << 12  # values. Each round's is twice the last one's, up to the longest.
_LEAST_PERIOD = 1 << 14
_VALUES_A_SAMPLE = 16  # a small miner's rounds come sooner, so that it samples about this share
_PATIENCE = 3  # periods after which a watch ends, however few its samples
_LOSS_HALF_LIFE = 1 << 20  # values
_BACKOFF_LIFE = 1 << 21  # values in which a step of backoff is forgotten
_MOST_BACKOFF = 16
_OVERBOOKING = 1.5  # loads that pass the threshold for each free watch, since not all come back
_LEAST_THRESHOLD = 4 * HIT


class Watching:
    """A source that wants `successive` samples gets every instance of a watched load."""

    def __init__(self, sampler: Sampler, p: Parameters, successive: bool = False) -> None:
        self._sampler = sampler
        self._control = sampler.control[0]
        self._successive = successive
        room = len(sampler.samples)
        hurried = max(_VALUES_A_SAMPLE * room, _LEAST_PERIOD)
        self._longest = max(min(p.period, hurried), int(room / p.sampling))
        self._taken = np.zeros(0, np.int64)  # the watches that the miner has
        self._released_at = 0
        self.period = _FIRST_PERIOD
        self.sampled = 0
        self._control["threshold"] = _LEAST_THRESHOLD
        self._control["spread"] = 0 if successive else self.period

    @property
    def due(self) -> int:
        """The values after which the next window is taken."""
        return self._released_at + self.period

    @property
    def dropped(self) -> int:
        return int(self._control["dropped"])

    def take(self, now: int, everything: bool = False) -> Window:
        """The watches that have samples enough, or have had time enough. `now` counts values."""
        sampler = self._sampler
        watches = sampler.watches
        is_over = (2 * watches["samples"] >= watches["wanted"]) | everything
        is_over |= now - watches["began"] >= _PATIENCE * self.period
        is_over &= watches["wanted"] > 0
        held = sampler.samples[: self._control["samples"]]
        if not is_over.any() and len(held) == len(sampler.samples):
            is_over = watches["wanted"] > 0
        self._taken = np.flatnonzero(is_over)
        # The miner starts with the loads that have lost most, in case it runs out of room.
        loads = self._taken[watches["samples"][self._taken] > 0]
        loads = loads[np.argsort(-sampler.profile["loss"][watches["entry"][loads]], kind="stable")]
        places = np.full(len(watches), len(loads))
        places[loads] = range(len(loads))
        starts, order = grouped(places[held["watch"]], np.arange(len(held)), len(loads) + 1)
        samples = held.view(f"V{held.itemsize}")[order].view(held.dtype)
        taken = starts[-2]
        window = Window(
            samples=samples[:taken],
            starts=starts[:-1],
            loads=watches[loads],
            bursts=sampler.bursts[loads],
            differences=sampler.differences[loads],
            lane_benefits=sampler.lane_benefits[loads],
        )
        held[: len(held) - taken] = samples[taken:]
        watches["wanted"][self._taken] = 0
        self._control["samples"] -= taken
        self._control["room"] -= taken
        self.sampled += int(taken)
        return window

    def release(self, now: int) -> None:
        """The miner is done with its window. Its watches go to the loads that now lose most."""
        sampler = self._sampler
        control = self._control
        profile = sampler.profile
        entries = sampler.watches["entry"][self._taken]
        profile["watch"][entries] = -1
        profile["loss"][entries] = 0
        profile["backoff"][entries] = np.minimum(profile["backoff"][entries] + 1, _MOST_BACKOFF)
        sampler.free[control["free"] : control["free"] + len(self._taken)] = self._taken
        control["free"] += len(self._taken)
        control["room"] = len(sampler.samples)

        profile["loss"] = profile["loss"] * 0.5 ** ((now - self._released_at) / _LOSS_HALF_LIFE)
        if now // _BACKOFF_LIFE > self._released_at // _BACKOFF_LIFE:
            profile["backoff"] -= profile["backoff"] > 0
        losses = (profile["loss"] >> profile["backoff"]) * (profile["watch"] < 0)
        rank = min(int(_OVERBOOKING * control["free"]) + 1, len(losses))
        control["threshold"] = max(np.partition(losses, -rank)[-rank], _LEAST_THRESHOLD)
        self._released_at = now
        self.period = min(2 * self.period, self._longest)
        control["spread"] = 0 if self._successive else self.period
