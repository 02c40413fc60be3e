"""No prediction: the floor. Its hooks also stand in for those that a design leaves out."""

from typing import Any

from lvpsim.hardware.parameters import DesignParameters
from lvpsim.hardware.predictors.interface import Load, Outcome, Word
from lvpsim.jit import hook

Parameters = DesignParameters


def storage_bits(parameters: Parameters) -> int:
    return 0


def build(parameters: Parameters) -> int:
    return 0


@hook
def predict(state: Any, load: Load) -> tuple[bool, int]:
    return False, 0


@hook
def update(state: Any, load: Load, outcome: Outcome) -> None:
    pass


@hook
def ignore_branch(state: Any, pc: int, target: int) -> None:
    pass


@hook
def ignore_call(state: Any, pc: int, returns: bool) -> None:
    pass


@hook
def ignore_flush(state: Any, load: Load) -> None:
    pass


@hook
def ignore_store(state: Any, pc: int, number: int) -> None:
    pass


@hook
def ignore_commit(state: Any, word: Word) -> None:
    pass


STAND_INS = {
    "predict": predict,
    "update": update,
    "on_branch": ignore_branch,
    "on_flush": ignore_flush,
    "on_store": ignore_store,
    "on_commit": ignore_commit,
    "on_call": ignore_call,
}


def hooks_of(design: Any) -> dict[str, Any]:
    return {name: getattr(design, name, stand_in) for name, stand_in in STAND_INS.items()}
