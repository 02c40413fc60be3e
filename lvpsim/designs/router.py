"""The parameter router: it decides what each key of `--set`, or of a config, belongs to.

    warmup, core, ...   an option of the run
    core.KEY            the core
    prefetcher.KEY      every prefetcher
    NAME.KEY            every design of that name, as in spp.degree or spp@L2.degree
    KEY                 the first design: the predictor or, with none, the first prefetcher

A hybrid takes the names of its components as the start of a key, as in eves.seed.
"""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from lvpsim.designs import template
from lvpsim.designs.library import short_name, split_level
from lvpsim.errors import InputError
from lvpsim.hardware.predictors import hybrid
from lvpsim.settings import checked_parameters

OPTIONS = (
    "caches",
    "core",
    "prefetcher",
    "simulation_instructions",
    "update_delay",
    "warmup",
    "warmup_instructions",
)
_CORE = "core."


class Routed(NamedTuple):
    """The changes to the core and to each design, under their own keys."""

    core: dict[str, Any]
    designs: list[dict[str, Any]]


class Target(NamedTuple):
    """The places of the designs that a key is for, and the key without their name."""

    designs: list[int]
    key: str


def component_name(component: hybrid.Component) -> str:
    return component.name or short_name(component.design)


def _component_names(found: template.Template) -> list[str]:
    if found.module is hybrid:
        with suppress(InputError):  # which resolving the design will raise
            components = checked_parameters(hybrid.Parameters, found.values, "").components
            return list(map(component_name, components))
    return []


def _after(key: str, names: Collection[str]) -> str | None:
    """What follows one of these names and a dot, if the key starts so."""
    for name in names:
        if key.lower().startswith(f"{name.lower()}."):
            return key[len(name) + 1 :]
    return None


class Router:
    """Routes keys to some designs, which are given by their names or files."""

    def __init__(self, specs: Sequence[Any]) -> None:
        self.specs = specs

    @cached_property
    def _templates(self) -> list[template.Template]:
        """They are read only if a key needs them, since a saved table is slow to check."""
        return [template.find(spec) for spec in self.specs]

    @property
    def _first(self) -> int:
        return next((i for i, found in enumerate(self._templates) if found.model != "none"), 0)

    def _is_declared(self, key: str) -> bool:
        return key in self._templates[self._first].module.Parameters.model_fields

    def take_options(
        self, parameters: Mapping[str, Any], reserved: Collection[str] = ()
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The run's options among some parameters, and the rest.

        A plug-in keeps a parameter of its own that has an option's name, unless that is `reserved`.
        """
        named = (key for key in parameters if key in OPTIONS)
        keys = [key for key in named if key in reserved or not self._is_declared(key)]
        options = {key: value for key, value in parameters.items() if key in keys}
        return options, {key: value for key, value in parameters.items() if key not in keys}

    def _own_key(self, place: int, key: str) -> str | None:
        """The key without the name of this design, if it starts with that."""
        found = self._templates[place]
        name = short_name(self.specs[place])
        names = [name, split_level(name)[0]]
        if found.is_prefetcher:
            names.append("prefetcher")
        rest = _after(key, names)
        if rest and _after(key, components := _component_names(found)):
            # The hybrid has a component of its own name, which is meant unless another follows.
            return rest if _after(rest, components) else None
        return rest

    def target(self, key: str) -> Target:
        keys = {place: self._own_key(place, key) for place in range(len(self.specs))}
        if named := {place: own for place, own in keys.items() if own}:
            shortest = min(named.values(), key=len)  # names can hold dots; the longest name wins
            return Target([place for place, own in named.items() if own == shortest], shortest)
        return Target([self._first], key)

    def route(self, parameters: Mapping[str, Any]) -> Routed:
        """If several keys reach one parameter, the last counts."""
        routed = Routed({}, [{} for _ in self.specs])
        for key, value in parameters.items():
            if key.startswith(_CORE):
                routed.core[key.removeprefix(_CORE)] = value
                continue
            target = self.target(key)
            for place in target.designs:
                routed.designs[place][target.key] = value
        return routed
