"""The top k patterns of a sliding window, holding one batch at a time.

After Patnaik, Laxman, Chandramouli and Ramakrishnan, "A General Streaming Algorithm for Pattern
Discovery", 2013.
"""

from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral, Real
from typing import Any

from lvpsim.errors import InputError, check_number, unknown
from lvpsim.files import is_pipe, require_file
from lvpsim.mining.database import Database, Label
from lvpsim.mining.formats import FORMATS, MAX_ITEMS, is_path, read_batches
from lvpsim.mining.query import Work
from lvpsim.mining.streaming.batches import cut, timed
from lvpsim.mining.streaming.miner import ERROR, MAX_PATTERNS, Miner, MultiPass, Ranking, Settings

CLASSES = ("itemsets", "episodes")
METHODS = ("incremental", "lossy", "chernoff", "multipass")
MAX_SIZE = 32


def _choice(what: str, name: str, known: Iterable[str]) -> str:
    if str(name).lower() not in known:
        raise InputError(unknown(what, str(name), known))
    return name.lower()


def _optional(name: str, value: int | None, low: int, high: int = 1 << 61) -> int | None:
    if value is not None:
        check_number(name, value, low, high)
    return value if value is None else int(value)


def _labels(asked: Iterable[Label] | None) -> tuple[Label, ...] | None:
    if isinstance(asked, str | Integral):
        return (asked,)
    return None if asked is None else tuple(asked)


def _batches(
    data: Any, size: int, ordered: bool, times: Iterable[int] | None, format: str | None
) -> Iterator[Database]:
    format = format and _choice("format", format, FORMATS)
    if is_path(data):
        if times is not None:
            raise InputError("a file gives its own times, as items|time")
        if not is_pipe(data):
            require_file(data)
        return read_batches(data, size, ordered, format)
    for name, given in (("the data", data), ("times", () if times is None else times)):
        listed = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
        if not listed or getattr(given, "ndim", 1) == 0:
            raise InputError(f"{name} must be a list, an array or an iterable, not {given!r:.40}")
    batches = cut(data, size, ordered, format)
    return batches if times is None else timed(batches, times, size)


def _entries(ranking: Ranking, names: Mapping[int, str]) -> list[dict[str, Any]]:
    return [
        {"items": [names.get(item, item) for item in items], "count": count, "max_count": most}
        for items, count, most in zip(*(column.tolist() for column in ranking), strict=True)
    ]


def _lines(miner: Miner | MultiPass, batches: Iterator[Database]) -> Iterator[dict[str, Any]]:
    for number, batch in enumerate(batches, 1):
        work = Work()
        try:
            result = miner.feed(batch, work)
        except InputError as error:
            raise InputError(f"batch {number:,}: {error}") from None
        yield {
            "batch": number,
            "records": len(batch.events) - 1,
            "exact": result.exact,
            "error_bound": result.error_bound,
            "delta": result.delta,
            "threshold": result.threshold,
            "tracked": result.tracked,
            "work": work.done,
            "patterns": _entries(result.top, batch.names),
            "persistent": result.persistent and _entries(result.persistent, batch.names),
        }


def mine_stream(
    data: Any,
    *,
    patterns: str,
    top: int,
    size: int,
    batch: int,
    window: int,
    persistence: int | None = None,
    delta: int | None = None,
    max_span: int | None = None,
    times: Iterable[int] | None = None,
    method: str = "incremental",
    error: float | None = None,
    items: Iterable[Label] | None = None,
    targets: Iterable[Label] | None = None,
    max_patterns: int = MAX_PATTERNS,
    format: str | None = None,
) -> Iterator[dict[str, Any]]:
    """Mine the `top` itemsets or episodes of `size` items in the last `window` batches.

    The data is a file, `-`, or any iterable of transactions or events. Yields a result as each
    `batch` of them completes: `patterns`, whether they are proven `exact`, and more.
    """
    episodes = _choice("pattern class", patterns, CLASSES) == "episodes"
    method = _choice("method", method, METHODS)
    check_number("top", top, 1)
    check_number("size", size, 1, MAX_SIZE)
    check_number("batch", batch, 1, MAX_ITEMS)
    check_number("window", window, 1)
    check_number("max-patterns", max_patterns, 1, 1 << 30)
    for name, value, applies, use in (
        ("persistence", persistence, method == "incremental", "the incremental method"),
        ("delta", delta, method == "incremental", "the incremental method"),
        ("error", error, method in ("lossy", "chernoff"), "the lossy and chernoff methods"),
        ("max-span", max_span, episodes, "episodes"),
        ("times", times, episodes, "episodes"),
    ):
        if value is not None and not applies:
            raise InputError(f"{name} is only for {use}")
    if error is not None and not (isinstance(error, Real) and 0 < error < 1):
        raise InputError(f"error must be a number between 0 and 1, not {error!r}")
    settings = Settings(
        top=int(top),
        size=int(size),
        window=int(window),
        episodes=episodes,
        persistence=_optional("persistence", persistence, 1, window),
        delta=_optional("delta", delta, 0, MAX_ITEMS),
        max_span=_optional("max-span", max_span, 1),
        method=method,
        error=float(error or ERROR),
        items=_labels(items),
        targets=_labels(targets),
        max_patterns=int(max_patterns),
    )
    miner = MultiPass(settings) if method == "multipass" else Miner(settings)
    return _lines(miner, _batches(data, int(batch), episodes, times, format))
