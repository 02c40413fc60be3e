"""A researcher's own pattern source: one Python file, or a module behind an entry point."""

from importlib import metadata

from lvpsim.designs import plugins
from lvpsim.designs.plugin_errors import blamed
from lvpsim.errors import InputError, unknown
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.mining.query import Work
from lvpsim.sources.registry import SOURCES
from lvpsim.sources.value.custom import Candidates, proposal_of, samples_of
from lvpsim.sources.value.proposal import Proposal, Source
from lvpsim.sources.value.rounds import built_in_source
from lvpsim.sources.value.window import Window

GROUP = "lvpsim.sources"


def _find(name: str) -> str | metadata.EntryPoint:
    if name.lower().endswith(".py"):
        return name
    if entry_point := plugins.installed(GROUP).get(name.lower()):
        return entry_point
    raise InputError(unknown("source", name, [*SOURCES, *plugins.installed(GROUP)]))


def source_digest(name: str) -> str | None:
    """What a source's results depend on beside lvpsim. Refuses one that is missing or broken."""
    if name.lower() in SOURCES:
        return None
    module, text = plugins.module_of(_find(name))
    plugins.check_functions(module, {"propose": "state, samples, work"}, {"build": "parameters"})
    return plugins.digest_of(module, text, ("build", "propose"))


def value_source(name: str, parameters: Parameters) -> Source:
    """A built-in source, or a plug-in that `source_digest` has checked."""
    if name.lower() in SOURCES:
        return built_in_source(name, parameters)
    # It runs as plain Python and may keep state in its globals, so no two tables share a module.
    module, _ = plugins.module_of(_find(name), exclusive=True)
    path = str(module.__file__)
    with blamed(path):
        state = module.build(parameters) if hasattr(module, "build") else None

    def propose(window: Window, workspace: int, work: Work) -> Proposal:
        if not len(window.samples):
            return proposal_of(Candidates(), window, parameters, workspace, work)
        with blamed(path):
            found = module.propose(state, samples_of(window, parameters), work)
            return proposal_of(found, window, parameters, workspace, work)

    return propose
