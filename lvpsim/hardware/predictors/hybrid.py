"""Several designs side by side, and a chooser for when they disagree.

A hybrid is a chain: each link sets one design against all those after it. Every design predicts
and learns from every value, and `Outcome.covered` tells it what those before it predicted.
"""

from types import ModuleType
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from lvpsim.hardware.parameters import DesignParameters
from lvpsim.hardware.predictors import none
from lvpsim.hardware.predictors.interface import (
    AT_FETCH,
    TICKETS,
    Load,
    Outcome,
    Prediction,
    Word,
    as_prediction,
    at_fetch,
)
from lvpsim.jit import choose, hook, rebound, top
from lvpsim.settings import Settings

PLACE_BITS = 3  # the low bits of a hybrid's reason say which design predicted, and the rest why
_CHOOSERS = ("first", "agree", "tournament")
_FIRST, _AGREE, _TOURNAMENT = range(3)
_COUNTER_BITS = 3
_MOST_REASONS = (1 << 27) - 1  # so that a verdict has room for the place


class Component(Settings):
    """One of a hybrid's designs."""

    design: str
    name: str = ""
    parameters: dict[str, Any] = {}  # noqa: RUF012

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, entry: Any) -> Any:
        return {"design": entry} if isinstance(entry, str) else entry


class Parameters(DesignParameters):
    """The designs, and how to choose among them."""

    components: tuple[Component, ...] = Field(
        min_length=2, max_length=1 << PLACE_BITS, description="the designs, in order of priority"
    )
    chooser: Literal["first", "agree", "tournament"] = Field(
        default="first", description="if they disagree: the first, none, or the one lately right"
    )
    chooser_entries: int = Field(
        default=256, ge=1, le=1 << 20, description="a tournament's counters, for each rivalry"
    )


def storage_bits(p: Parameters) -> int:
    """The chooser's."""
    return (p.chooser == "tournament") * (len(p.components) - 1) * p.chooser_entries * _COUNTER_BITS


class Link(NamedTuple):
    """The state of one design, of those after it, and of the chooser between them."""

    own: Any
    rest: Any
    notes: np.ndarray
    preferences: np.ndarray  # by load: below 0 it favours the rest
    chooser: int
    place: int


_OFFER = np.dtype([(name, "i8") for name in ("reason", "operand", "how")], align=True)
_NOTE = np.dtype([("own", _OFFER), ("rest", _OFFER), ("is_chosen", "?")], align=True)

# Stand-ins: in each link's copy of the functions below, these are its design and the rest.
own: Any = None
rest: Any = None


def build(p: Parameters, states: list[Any]) -> Link:
    chain: Any = none.build(p)
    for place, state in reversed(list(enumerate(states))):
        tables = np.zeros(TICKETS, _NOTE), np.zeros(p.chooser_entries, np.int8)
        chain = Link(state, chain, *tables, _CHOOSERS.index(p.chooser), place)
    return chain


@hook
def _note(offer: Any, prediction: Prediction) -> None:
    offer.reason = prediction.reason
    offer.operand = prediction.operand
    offer.how = prediction.how


def _predict(state: Link, load: Load) -> Prediction:
    ours = as_prediction(own.predict(state.own, load))
    theirs = as_prediction(rest.predict(state.rest, load))
    note = state.notes[load.ticket]
    _note(note.own, ours)
    _note(note.rest, theirs)
    note.own.reason = min(max(note.own.reason, 0), _MOST_REASONS)
    differ = (
        (ours.operand != theirs.operand)
        | (ours.how != theirs.how)
        | (ours.distance != theirs.distance)
    )
    note.is_chosen = note.own.reason > 0
    # A negative reason from the rest says that they disagree among themselves.
    if note.is_chosen & (note.rest.reason != 0) & (differ | (note.rest.reason < 0)):
        if state.chooser == _AGREE:
            return at_fetch(-1, 0)
        note.is_chosen = (
            state.chooser == _FIRST or state.preferences[top(load.key, len(state.preferences))] >= 0
        )
    return Prediction(
        choose(note.is_chosen, note.own.reason << PLACE_BITS | state.place, theirs.reason),
        choose(note.is_chosen, ours.operand, theirs.operand),
        choose(note.is_chosen, ours.how, theirs.how),
        choose(note.is_chosen, ours.distance, theirs.distance),
    )


@hook
def _as_seen(outcome: Outcome, offer: Any, was_chosen: bool, covered: bool) -> Outcome:
    """A copy or an early read has a value only if it was chosen. Otherwise it was never made."""
    has_value = offer.how == AT_FETCH
    reason = offer.reason * (has_value | was_chosen & (outcome.reason > 0))
    right = offer.operand == outcome.value if has_value else outcome.correct
    return Outcome(
        outcome.value,
        outcome.address,
        reason,
        right & (reason > 0),
        outcome.latency,
        outcome.kind,
        outcome.operands,
        outcome.stale,
        outcome.fetch_cycle,
        outcome.done_cycle,
        outcome.branch_cycle,
        covered,
    )


@hook
def _is_wrong(outcome: Outcome) -> bool:
    return (outcome.reason > 0) & (not outcome.correct)


def _update(state: Link, load: Load, outcome: Outcome) -> None:
    note = state.notes[load.ticket]
    ours = _as_seen(outcome, note.own, note.is_chosen, outcome.covered)
    theirs = _as_seen(outcome, note.rest, not note.is_chosen, outcome.covered | (ours.reason > 0))
    own.update(state.own, load, ours)
    rest.update(state.rest, load, theirs)
    if (note.own.reason > 0) & (note.rest.reason > 0):
        slot = top(load.key, len(state.preferences))
        most = 1 << _COUNTER_BITS - 1
        # Only wrong values count, since a copy or a read that was not made cannot be judged.
        step = np.int64(_is_wrong(theirs)) - np.int64(_is_wrong(ours))
        state.preferences[slot] = max(min(state.preferences[slot] + step, most - 1), -most)


def _on_branch(state: Link, pc: int, target: int) -> None:
    own.on_branch(state.own, pc, target)
    rest.on_branch(state.rest, pc, target)


def _on_call(state: Link, pc: int, returns: bool) -> None:
    own.on_call(state.own, pc, returns)
    rest.on_call(state.rest, pc, returns)


def _on_flush(state: Link, load: Load) -> None:
    own.on_flush(state.own, load)
    rest.on_flush(state.rest, load)


def _on_store(state: Link, pc: int, number: int) -> None:
    own.on_store(state.own, pc, number)
    rest.on_store(state.rest, pc, number)


def _on_commit(state: Link, word: Word) -> None:
    own.on_commit(state.own, word)
    rest.on_commit(state.rest, word)


def _complete(design: Any) -> ModuleType:
    module = ModuleType(design.__name__)
    vars(module).update(none.hooks_of(design))
    return module


def chain(designs: list[ModuleType]) -> ModuleType:
    """The hooks of a hybrid of these designs."""
    first = designs[0]
    others = chain(designs[1:]) if designs[1:] else none
    link = ModuleType(f"({first.__name__} {others.__name__})")
    functions: Any = _predict, _update, _on_branch, _on_flush, _on_store, _on_commit, _on_call
    for name, function in zip(none.STAND_INS, functions, strict=True):
        if hasattr(first, name) or hasattr(others, name):
            setattr(
                link, name, hook(rebound(function, own=_complete(first), rest=_complete(others)))
            )

    def reserve(state: Link, loads: int) -> Link:
        parts = zip((first, others), state, strict=False)
        grown = [d.reserve(s, loads) if hasattr(d, "reserve") else s for d, s in parts]
        return state._replace(own=grown[0], rest=grown[1])

    vars(link).update(reserve=reserve, parts=designs)
    return link
