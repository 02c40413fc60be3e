"""Sizing a design to a budget of bits."""

from collections.abc import Mapping
from typing import Any

from lvpsim.designs.design import Design
from lvpsim.designs.resolve import resolve
from lvpsim.errors import InputError, unknown

BUDGET = "budget_bits"
_SIZES = "entries", "sets"  # the parameters that fill a budget unless another is named
_LARGEST = 1 << 24  # of a fitted parameter


def attempt(spec: str, values: Mapping[str, Any]) -> Design | None:
    try:
        return resolve(spec, values)
    except InputError:
        return None


def _fitted(spec: str, values: Mapping[str, Any], key: str) -> Design:
    """With the largest `key` that the design takes, which refuses one that is over its budget."""
    best = None
    size = 0
    for power in (1 << n for n in range(_LARGEST.bit_length())):
        if design := attempt(spec, {**values, key: power}):
            best = design
            size = power
        elif best:
            break
    else:
        if best:
            raise InputError(f"fit: the storage of {best.name} does not grow with {key}")
        return resolve(spec, {**values, key: 1})  # for its message
    # High bits first, so that a size that must be a multiple of 4 ways, say, is still found.
    for step in [size >> n for n in range(1, size.bit_length())]:
        if design := attempt(spec, {**values, key: size + step}):
            best = design
            size += step
    return best


def sized(spec: str, values: Mapping[str, Any], fit: str | None) -> Design:
    """Many designs size themselves. For the rest, `fit` or an unset size fills the budget."""
    if BUDGET not in values:
        if fit:
            raise InputError(f"fit: there is no {BUDGET} for {fit} to fill")
        return resolve(spec, values)
    if fit in values:
        raise InputError(f"fit: {fit} is also given a value")
    if plain := attempt(spec, {key: value for key, value in values.items() if key != BUDGET}):
        p = plain.parameters
        known = type(plain.parameters).model_fields
        if fit and fit not in known and not plain.parts:
            raise InputError(f"fit: {unknown('parameter', fit, known)}")
        unset = (key for key in _SIZES if key in known.keys() - p.model_fields_set)
        fit = fit or next((key for key in unset if type(getattr(p, key)) is int), None)
    return _fitted(spec, values, fit) if fit else resolve(spec, values)
