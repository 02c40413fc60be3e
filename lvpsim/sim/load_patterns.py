"""The pattern that best describes a load in each stream, for `lvpsim loads`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lvpsim.hardware.rules.value.parameters import MOST_REACH
from lvpsim.hardware.rules.value.rule import Copy
from lvpsim.mining.lvp import mine_streams
from lvpsim.trace.keys import Numbering
from lvpsim.trace.reader import Trace
from lvpsim.trace.schema import VALUES, Chunk
from lvpsim.trace.symbols import Symbols

_LENGTH = 7  # of a load's dominant pattern
_SHARE = 0.1  # of its places that a pattern must fill to be called dominant
_SLICES = 16  # of its values that are mined
_SLICE = 256  # values in each
_COPY_STEP = 8  # one in so many of those is compared with the words before it
_STORES = "store.value", "store.instruction", "load.instruction", "instruction.site", "site.pc"


class _Words(NamedTuple):
    """Words that a load could copy, and the PCs that loaded or stored them."""

    values: np.ndarray
    pcs: np.ndarray


class Sampled(NamedTuple):
    """Slices of one load's instances, end to end."""

    values: np.ndarray
    addresses: np.ndarray  # empty if the trace has none
    # For every few instances, and by distance: first in the word stream, then among stored words.
    differences: np.ndarray
    producers: np.ndarray  # 1 plus that word's PC, or 0 where there is no word


def _streams(chunk: Chunk) -> Iterator[tuple[_Words, np.ndarray]]:
    """The word stream and then the stored words, each with the words before each loaded one."""
    loaded = _Words(chunk["load.value"], chunk["load.pc"])
    loads_before = np.arange(len(loaded.values))
    if "store.value" not in chunk.columns:
        yield loaded, loads_before
        return
    loading = chunk["load.instruction"]
    storing = chunk["store.instruction"]
    stored = _Words(chunk["store.value"], chunk["site.pc"][chunk["instruction.site"][storing]])
    stores_before = np.searchsorted(storing, loading, "left")
    places = np.searchsorted(loading, storing, "right")
    merged = (np.insert(own, places, more) for own, more in zip(loaded, stored, strict=True))
    yield _Words._make(merged), loads_before + stores_before
    yield stored, stores_before


def _sample(chunk: Chunk, streams: list[tuple[_Words, np.ndarray]], rows: np.ndarray) -> Sampled:
    """Words of an earlier chunk are not looked at."""
    values = chunk["load.value"]
    compared = rows[::_COPY_STEP]
    differences = np.zeros((len(compared), len(streams), MOST_REACH), np.int64)
    producers = np.zeros(differences.shape, np.uint64)
    for i, (words, before) in enumerate(streams):
        if len(words.values):
            places = before[compared, None] - np.arange(1, MOST_REACH + 1)
            differences[:, i] = values[compared, None] - words.values.take(places, mode="clip")
            producers[:, i] = (words.pcs.take(places, mode="clip") + 1) * (places >= 0)
    addresses = chunk["load.address"][rows] if "load.address" in chunk.columns else values[:0]
    return Sampled(values[rows], addresses, differences, producers)


def sampled(
    trace: Trace, measured: range, loads: Numbering, hottest: np.ndarray, counts: np.ndarray
) -> list[Sampled]:
    """For each of the hottest loads, slices spread over its `counts` of measured words."""
    rank = np.full(len(loads), len(hottest), np.min_scalar_type(len(hottest)))
    rank[hottest] = range(len(hottest))
    steps = np.maximum(counts // _SLICES, _SLICE)
    kept: list[list[Sampled]] = [[] for _ in hottest]
    seen = np.zeros(len(hottest), np.int64)
    columns = [*VALUES, *({"load.address"} & trace.columns)]
    if set(_STORES) <= trace.columns:
        columns += _STORES
    first = 0
    for chunk in trace.chunks(columns):
        rows = np.arange(chunk.counts.values)[
            max(measured.start - first, 0) : measured.stop - first
        ]
        ranks = rank[loads(chunk["load.pc"][rows], chunk["load.word"][rows])]
        ends = np.cumsum(np.bincount(ranks, minlength=len(hottest)))
        streams = list(_streams(chunk)) if len(rows) else []
        by_load = np.split(rows[np.argsort(ranks, kind="stable")], ends)
        for i, own in enumerate(by_load[: len(hottest)]):
            chosen = own[(seen[i] + np.arange(len(own))) % steps[i] < _SLICE]
            seen[i] += len(own)
            if len(chosen):
                kept[i].append(_sample(chunk, streams, chosen))
        first += chunk.counts.values
        if first >= measured.stop:
            break
    return [Sampled._make(map(np.concatenate, zip(*parts, strict=True))) for parts in kept]


def _dominant(numbers: np.ndarray) -> tuple[str | None, float | None]:
    """The class, of values or deltas, whose occurrences hold the most repeats; and its share."""
    slices = np.split(numbers, range(_SLICE, len(numbers), _SLICE))
    best: tuple[float, str | None, float | None] = 0, None, None
    for prefix, streams in (("", slices), ("deltas ", [np.diff(values) for values in slices])):
        places = sum(max(len(values) - _LENGTH + 1, 0) for values in streams)
        for pattern in mine_streams(streams, 1, 2, _LENGTH, 2):
            letters = pattern.sequence.replace("*", "").split()
            share = pattern.support / places if pattern.length == _LENGTH else 0
            # Deltas must do clearly better, since a constant's are constant too.
            score = share * (len(letters) - len(set(letters))) * (0.9 if prefix else 1)
            if score > best[0] and share >= _SHARE:
                best = score, prefix + pattern.sequence, share
    return best[1:]


def _commonest(numbers: np.ndarray) -> tuple[int, int]:
    """A number, and how often it comes."""
    distinct, counts = np.unique(numbers, return_counts=True)
    return (int(distinct[counts.argmax()]), int(counts.max())) if len(counts) else (0, 0)


def _best_copy(samples: Sampled, symbols: Symbols) -> dict[str, Any] | None:
    """The copy that is most often right. It must beat the load's commonest value."""
    rows = len(samples.differences)
    _, constants = _commonest(samples.values)
    best = None
    most = max(_SHARE, constants / len(samples.values)) * rows, True
    for stream, gap in np.ndindex(samples.differences.shape[1:]):
        differences = samples.differences[:, stream, gap]
        producers = samples.producers[:, stream, gap]
        is_usable = (producers > 0) & (differences == differences.astype(np.int32))
        plus, count = _commonest(differences[is_usable])
        if (count, plus == 0) > most and count > 2:
            most = count, plus == 0
            pc = _commonest(producers[is_usable & (differences == plus)])[0] - 1
            best = Copy(distance=gap + 1, stored=stream == 1, plus=plus, producer=pc)
    if best is None or best.producer is None:
        return None
    best = best.model_copy(update={"place": symbols.text(best.producer)})
    return {"pattern": best.pattern, "share": most[0] / rows, "producer": best.producer_text}


def patterns_of(samples: Sampled, symbols: Symbols) -> dict[str, Any]:
    """A load's dominant patterns: of its values, of the word stream and of its addresses."""
    pattern, share = _dominant(samples.values)
    of_addresses, address_share = _dominant(samples.addresses)
    addresses = of_addresses and {"pattern": f"addresses {of_addresses}", "share": address_share}
    copy = _best_copy(samples, symbols)
    return {"pattern": pattern, "pattern_share": share, "copy": copy, "addresses": addresses}
