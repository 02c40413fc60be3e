"""A control: a pattern source that mines nothing. All its constants come from selection's vote."""

from lvpsim.plugin import Candidates


def propose(state, samples, work):
    return Candidates(["A", "deltas A"])
