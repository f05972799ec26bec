"""The standard structure: the usual terms of a friendship network."""

from abm_network.model.structures.base import Lists, Outline, Structure
from abm_network.model.terms.saturating import ONE_WAVE_TERMS, PANEL_TERMS

_NEEDLESS_IF_UNDIRECTED = "mutual", "mutual_closure", "sqrt_their_outdegree"


class StandardStructure(Structure):
    """What ``structure="standard"`` stands for: `mutual`, and the terms that saturate."""

    def lists(self, outline: Outline) -> Lists:
        names = ["mutual", *(ONE_WAVE_TERMS if outline.one_wave else PANEL_TERMS)]
        needless = _NEEDLESS_IF_UNDIRECTED if outline.undirected else ()
        return {name: ["const"] for name in names if name not in needless}
