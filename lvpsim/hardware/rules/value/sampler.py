"""The sampler, which is the miner's eye on the table. It watches a few costly, uncovered loads.

A profile counts what each load loses by having no rule. A load whose loss passes a threshold is
watched: some of its instances become samples, ever more sparsely if it is hot, so that they spread
over the round. Each time that a load has been watched, its loss counts half as much as before.
"""

from typing import Any, NamedTuple

import numpy as np

from lvpsim.hardware.predictors.confidence import random
from lvpsim.hardware.predictors.interface import Load, Outcome
from lvpsim.hardware.rules.value import recent
from lvpsim.hardware.rules.value.history import (
    AGE,
    EQUAL,
    RUNS,
    VALUES,
    extrapolate,
    push,
    row_length,
)
from lvpsim.hardware.rules.value.parameters import MOST_REACH, Parameters
from lvpsim.hardware.rules.value.recent import ITEM_WORDS, Recent
from lvpsim.jit import hook, top

HIT = 16  # the benefit of a hit that saves no time
UNCOVERED = 255  # as a sample's rank
UNREAD = 256  # the same, because an early read missed or found no port
LONGEST_RUN = 1024
_MOST_BURST = 64
_MOST_SAVED = 64  # cycles
_MOST_BENEFIT = 0xFFFF
_MOST_LOSS = 1 << 30
_DISPATCH = 10  # cycles after fetch before which a value is of no use
_NEAR = 6  # a load that takes no more cycles hit in L1
_TALLY_BYTES = 8  # of each of the table's entries
_LANE_BYTES = -(-2 * MOST_REACH // 8)
_MOST_DEPTH = 6

# The fields with a pair are of the load's values, and then of its addresses.
SAMPLE = np.dtype(
    [
        ("value", "i8"),
        ("address", "i8"),
        ("path", "i8"),
        ("items", "i8", ITEM_WORDS),
        ("equal", "i8", 2),  # the history when the load was fetched
        ("runs", "i8", 2),
        ("same", "u1", _LANE_BYTES),  # a bit for each lane whose word is the value,
        ("shifted", "u1", _LANE_BYTES),  # or differs from it by the watch's difference
        ("right", "u1", 2),  # a bit for each distance of a shape that gives the value
        ("in_flight", "u2"),
        ("watch", "u2"),
        ("instance", "u2"),  # its number among those of its watch, which wraps
        ("rank", "u1"),  # 1 plus that of the rule that was right; 0 if a hybrid covered it
        ("stale", "?"),  # whether an early read would not have served
    ]
)
WATCH = np.dtype(
    [
        ("pc", "i8"),
        ("key", "i8"),
        ("began", "i8"),  # the number of a value
        ("benefit", "i8"),  # the sum over its samples
        ("instances", "i4"),  # that have been fetched,
        ("learned", "i4"),  # and learned
        ("entry", "i4"),  # in the profile
        ("wanted", "i2"),  # samples; 0 once the miner has them
        ("begun", "i2"),
        ("samples", "i2"),
        ("near", "i2"),  # samples that hit in L1
        ("word", "u1"),
    ]
)
_PROFILE = np.dtype([("loss", "i4"), ("watch", "i2"), ("tag", "u1"), ("backoff", "i1")])
_SNAPSHOT = np.dtype(
    [
        ("items", "i8", ITEM_WORDS),
        ("equal", "i8", 2),
        ("runs", "i8", 2),
        ("guesses", "i8", (2, _MOST_DEPTH + 1)),
        ("began", "i8"),  # of its watch, which may be over by the time that the load is learned
        ("instance", "i8"),
    ]
)
_CONTROL = np.dtype(
    [
        ("samples", "i8"),  # in the buffer
        ("room", "i8"),  # the most that it may hold, since the miner may have a part of it
        ("dropped", "i8"),
        ("free", "i8"),  # watches
        ("threshold", "i8"),
        ("spread", "i8"),  # the values over which a run should spread; 0 takes every instance
        ("snapshots", "i8"),  # that have been taken,
        ("learned", "i8"),  # and used
    ]
)


class Sizes(NamedTuple):
    """How the miner's memory is divided. The `workspace` is for the source and for selection."""

    profile: int
    snapshots: int
    watches: int
    samples: int
    workspace: int  # bytes
    fixed_bytes: int  # of the tallies, the profile, the snapshots and the watches


class Sampler(NamedTuple):
    """The arrays after `watches` have a row for each watch. With no profile it does nothing."""

    control: np.ndarray  # one record
    profile: np.ndarray
    snapshots: np.ndarray  # a ring, for the samples that are in flight
    samples: np.ndarray
    free: np.ndarray  # a stack of watches
    watches: np.ndarray
    histories: np.ndarray
    bursts: np.ndarray  # its first values and addresses
    differences: np.ndarray  # by lane: from the lane's word to its first value; 0 if too large
    lane_benefits: np.ndarray  # a running mean of what a right copy would have earned
    run_length: int
    longest_run: int
    cycle_benefit: float
    branch_benefit: float


def _by_watch(p: Parameters, watches: int) -> dict[str, Any]:
    return {
        "free": np.zeros(watches, np.int16),
        "watches": np.zeros(watches, WATCH),
        "histories": np.zeros((watches, 2, row_length(p.depth)), np.int64),
        "bursts": np.zeros((watches, 2, min(p.burst, _MOST_BURST)), np.int64),
        "differences": np.zeros((watches, p.lanes), np.int32),
        "lane_benefits": np.zeros((watches, p.lanes), np.uint16),
    }


def sizes_of(p: Parameters) -> Sizes:
    """Raises ValueError if `miner_bytes` is too small."""
    tallies = _TALLY_BYTES * (p.rules + p.shapes)
    rest = p.miner_bytes - tallies
    if rest < 1 << 14:
        raise ValueError(
            f"miner_bytes = {p.miner_bytes} leaves no room for samples beside the tallies of "
            f"{p.rules:,} rules; give {max(tallies + (1 << 14), 1 << 15)} or more"
        )
    profile = min(rest // 16 // _PROFILE.itemsize, 1 << 18)
    snapshots = min(max(rest // 64 // _SNAPSHOT.itemsize, 8), 1 << 10)
    workspace = rest // 4
    common = profile * _PROFILE.itemsize + snapshots * _SNAPSHOT.itemsize + _CONTROL.itemsize
    left = rest - workspace - common
    watch_bytes = sum(array.nbytes for array in _by_watch(p, 1).values())
    watches = left // (watch_bytes + p.run_length * SAMPLE.itemsize * 3 // 4)
    watches = min(max(watches, 1), p.most_samples // 16, (1 << 15) - 1)
    samples = min((left - watches * watch_bytes) // SAMPLE.itemsize, p.most_samples)
    fixed_bytes = tallies + common + watches * watch_bytes
    return Sizes(profile, snapshots, watches, samples, workspace, fixed_bytes)


def build(p: Parameters, online: bool) -> Sampler:
    sizes = sizes_of(p) if online else Sizes(0, 0, 0, 0, 0, 0)
    longest_run = min(max(sizes.samples // 8, p.run_length), sizes.samples, LONGEST_RUN)
    sampler = Sampler(
        control=np.zeros(1, _CONTROL),
        profile=np.zeros(sizes.profile, _PROFILE),
        snapshots=np.zeros(sizes.snapshots, _SNAPSHOT),
        samples=np.zeros(sizes.samples, SAMPLE),
        run_length=p.run_length,
        longest_run=longest_run,
        cycle_benefit=float(HIT * p.cycle_worth),
        branch_benefit=float(HIT * p.branch_worth),
        **_by_watch(p, sizes.watches),
    )
    sampler.profile["watch"] = -1
    sampler.free[:] = np.arange(sizes.watches)[::-1]
    sampler.control["free"] = sizes.watches
    sampler.control["room"] = sizes.samples
    return sampler


@hook
def benefit(sampler: Sampler, outcome: Outcome, ready: int) -> int:
    """What a load earns by having its value in the cycle `ready`."""
    saved = outcome.done_cycle - max(outcome.fetch_cycle + _DISPATCH, ready)
    worth = sampler.cycle_benefit * min(max(saved, 0), _MOST_SAVED)
    if outcome.branch_cycle:
        saved = outcome.done_cycle - max(outcome.branch_cycle + _DISPATCH, ready)
        worth += sampler.branch_benefit * min(max(saved, 0), _MOST_SAVED)
    return min(HIT + int(worth), _MOST_BENEFIT)


@hook
def _watch_of(sampler: Sampler, load: Load) -> int:
    """The load's watch, or -1."""
    watch = sampler.profile[top(load.key, len(sampler.profile))].watch
    return watch if watch >= 0 and sampler.watches[watch].key == load.key else -1


@hook
def _is_due(sampler: Sampler, watch: Any, load: Load, seed: int) -> bool:
    """A chance that falls as the load proves hot, so that its samples last for the spread."""
    spread = sampler.control[0].spread
    gap = watch.instances * spread // (watch.wanted * (load.number - watch.began + spread // 8 + 1))
    return gap <= 1 or random(seed, load, 1) % gap == 0


@hook
def on_fetch(sampler: Sampler, past: Recent, load: Load, depth: int, seed: int) -> int:
    """If this instance is to be a sample, keep what is known of it. Returns where, or -1."""
    number = _watch_of(sampler, load) if len(sampler.profile) else -1
    if number < 0:
        return -1
    control = sampler.control[0]
    watch = sampler.watches[number]
    watch.instances += watch.begun < watch.wanted
    has_room = control.snapshots - control.learned < len(sampler.snapshots)
    if watch.begun >= watch.wanted or not (has_room and _is_due(sampler, watch, load, seed)):
        return -1
    place = control.snapshots % len(sampler.snapshots)
    control.snapshots += 1
    watch.begun += 1
    snapshot = sampler.snapshots[place]
    snapshot.began = watch.began
    snapshot.instance = watch.instances
    for i in range(ITEM_WORDS):
        snapshot.items[i] = past.items[i]
    for stream in range(2):
        history = sampler.histories[number, stream]
        snapshot.equal[stream] = history[EQUAL]
        snapshot.runs[stream] = history[RUNS]
        snapshot.guesses[stream, 0] = extrapolate(history, load.in_flight)
        for distance in range(1, depth + 1):
            source = distance - 1 - load.in_flight % distance
            snapshot.guesses[stream, distance] = history[VALUES + source]
    return place


@hook
def _compare_lanes(
    sampler: Sampler, past: Recent, load: Load, outcome: Outcome, number: int, sample: Any
) -> None:
    for i in range(_LANE_BYTES):
        sample.same[i] = sample.shifted[i] = 0
    for lane in range(past.lanes):
        word = recent.in_lane(past, load, lane)
        difference = outcome.value - word.value
        if difference == 0:
            sample.same[lane >> 3] |= 1 << (lane & 7)
        elif difference == sampler.differences[number, lane]:
            sample.shifted[lane >> 3] |= 1 << (lane & 7)
        else:
            continue
        mean = np.int64(sampler.lane_benefits[number, lane])
        earned = benefit(sampler, outcome, word.ready_cycle)
        sampler.lane_benefits[number, lane] = (3 * mean + earned + 2) >> 2 if mean else earned


@hook
def _add_sample(
    sampler: Sampler,
    past: Recent,
    load: Load,
    outcome: Outcome,
    number: int,
    snapshot: Any,
    rank: int,
    depth: int,
) -> None:
    control = sampler.control[0]
    watch = sampler.watches[number]
    if control.samples >= control.room:
        control.dropped += 1
        watch.begun -= 1
        return
    sample = sampler.samples[control.samples]
    control.samples += 1
    watch.samples += 1
    watch.benefit += benefit(sampler, outcome, 0)
    watch.near += outcome.latency <= _NEAR
    sample.value = outcome.value
    sample.address = outcome.address
    sample.path = load.path
    sample.in_flight = load.in_flight
    sample.watch = number
    sample.instance = snapshot.instance
    sample.rank = min(rank, UNCOVERED)
    sample.stale = outcome.stale or rank == UNREAD
    for i in range(ITEM_WORDS):
        sample.items[i] = snapshot.items[i]
    for stream in range(2):
        sample.equal[stream] = snapshot.equal[stream]
        sample.runs[stream] = snapshot.runs[stream]
        actual = outcome.address if stream else outcome.value
        age = snapshot.runs[stream] >> 8 * AGE
        right = 0
        for distance in range(depth + 1):
            is_known = age >= (distance if distance else 2)
            right |= (is_known & (snapshot.guesses[stream, distance] == actual)) << distance
        sample.right[stream] = right * (not (stream and sample.stale))
    _compare_lanes(sampler, past, load, outcome, number, sample)


@hook
def _begin_watch(sampler: Sampler, past: Recent, load: Load, outcome: Outcome, slot: int) -> int:
    control = sampler.control[0]
    control.free -= 1
    entry = sampler.profile[slot]
    entry.watch = number = sampler.free[control.free]
    watch = sampler.watches[number]
    watch.pc = load.pc
    watch.word = load.word
    watch.key = load.key
    watch.entry = slot
    watch.began = load.number
    watch.wanted = min(sampler.run_length << min(entry.backoff >> 1, 4), sampler.longest_run)
    watch.benefit = watch.instances = watch.learned = watch.begun = watch.samples = watch.near = 0
    for stream in range(2):
        sampler.histories[number, stream, EQUAL] = sampler.histories[number, stream, RUNS] = 0
    for lane in range(past.lanes):
        difference = outcome.value - recent.in_lane(past, load, lane).value
        sampler.differences[number, lane] = difference * (np.int32(difference) == difference)
        sampler.lane_benefits[number, lane] = 0
    return number


@hook
def _add_loss(sampler: Sampler, past: Recent, load: Load, outcome: Outcome) -> int:
    """Count an uncovered instance. Returns the watch that this begins, or -1."""
    slot = top(load.key, len(sampler.profile))
    entry = sampler.profile[slot]
    if entry.watch >= 0:
        return -1
    loss = benefit(sampler, outcome, 0)
    if entry.tag != load.key & 0xFF:
        # Another load has the entry, and is worn down as fast as it would rise to the threshold.
        entry.loss -= min(loss << entry.backoff, _MOST_LOSS)
        if entry.loss >= 0:
            return -1
        entry.tag = load.key & 0xFF
        entry.loss = entry.backoff = 0
    entry.loss = min(entry.loss + loss, _MOST_LOSS)
    control = sampler.control[0]
    if control.free and entry.loss >> entry.backoff >= control.threshold:
        return _begin_watch(sampler, past, load, outcome, slot)
    return -1


@hook
def on_learn(
    sampler: Sampler,
    past: Recent,
    load: Load,
    outcome: Outcome,
    place: int,
    rank: int,
    depth: int,
    limits: int,
) -> None:
    """`place` is what `on_fetch` returned."""
    if not len(sampler.profile):
        return
    sampler.control[0].learned += place >= 0
    number = _watch_of(sampler, load)
    if number < 0 and rank >= UNCOVERED:
        number = _add_loss(sampler, past, load, outcome)
    if number < 0 or sampler.watches[number].samples >= sampler.watches[number].wanted:
        return
    watch = sampler.watches[number]
    if place >= 0 and sampler.snapshots[place].began == watch.began:
        _add_sample(sampler, past, load, outcome, number, sampler.snapshots[place], rank, depth)
    for stream in range(2):
        actual = outcome.address if stream else outcome.value
        push(sampler.histories[number, stream], depth, actual, limits)
        if watch.learned < sampler.bursts.shape[2]:
            sampler.bursts[number, stream, watch.learned] = actual
    watch.learned += 1
