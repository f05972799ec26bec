"""The rules on friends, and what class lists aim at once the school's own wishes are met."""

from collections.abc import Iterable, Iterator, Sequence

import networkx as nx
import numpy as np

from abm_network.errors import listing
from abm_network.schools.lists.bounds import Need, Rule, count
from abm_network.schools.lists.keys import RuleKeys
from abm_network.schools.lists.school import School

FOR_SILENT = "keep_friends, for those who gave no answer"
SURE_FRIENDS, SURE_ADMIRERS = "keep_friends, by sure names", "keep_admirers, by sure names"
_FOR_UNCHOSEN = 2  # of their own choices, that a child whom nobody chose should keep


def _keep(key: str, companies: Iterable[Sequence[int]], wanted: int, is_wish: bool = False) -> Rule:
    needs = [
        Need(agent, company, min(wanted, len(company)))
        for agent, company in enumerate(companies)
        if company
    ]
    return Rule(key, f"{key} = {wanted}", needs=needs, is_wish=is_wish)


class Friendships:
    """For each agent, those of their cell whom they named, who named them, and who did both."""

    def __init__(self, school: School) -> None:
        self.school, cells = school, school.layout.agent_group
        self.friends, self.admirers = ([list[int]() for _ in cells] for _ in range(2))
        for sender, receiver in sorted(np.transpose(school.choices).tolist()):
            if cells[sender] == cells[receiver]:
                self.friends[sender].append(receiver)
                self.admirers[receiver].append(sender)
        both = zip(self.friends, self.admirers, strict=True)
        self.returned = [sorted({*named} & {*choosers}) for named, choosers in both]
        self.graph: nx.Graph[int] = nx.Graph(dict(enumerate(self.friends)))

    def rules(self, part: RuleKeys) -> Iterator[Rule]:
        """Each is followed by the wishes that go with it."""
        doubtful, silent = self.school.doubtful, self.school.silent
        if part.keep_friends:
            yield _keep("keep_friends", self.friends, part.keep_friends)
            choosers = (those if silent[k] else [] for k, those in enumerate(self.admirers))
            yield _keep(FOR_SILENT, choosers, 1, is_wish=True)
        if part.keep_friends and doubtful:
            sure = ([j for j in js if (i, j) not in doubtful] for i, js in enumerate(self.friends))
            yield _keep(SURE_FRIENDS, sure, 1, is_wish=True)
        if part.keep_admirers:
            yield _keep("keep_admirers", self.admirers, part.keep_admirers)
        if part.keep_admirers and doubtful:
            sure = ([i for i in js if (i, j) not in doubtful] for j, js in enumerate(self.admirers))
            yield _keep(SURE_ADMIRERS, sure, 1, is_wish=True)
        if part.keep_mutual:
            yield _keep("keep_mutual", self.returned, part.keep_mutual)
        if most := part.max_clique:
            cliques = sorted(
                sorted(each) for each in nx.find_cliques(self.graph) if len(each) > most
            )
            groups, labels = range(self.school.groups), self.school.labels
            sums = [count(np.array(k), groups, 0, most, listing(labels[k])) for k in cliques]
            yield Rule("max_clique", f"max_clique = {most}", sums, mixes=True)

    def for_each_child(self) -> list[Rule]:
        """The aims that see to it that nobody is left out, the most important first."""
        pairs = zip(self.friends, self.admirers, strict=True)
        of_unchosen = ([] if choosers else named for named, choosers in pairs)
        return [
            _keep("a chosen friend", self.friends, 1, is_wish=True),
            _keep("someone who chose them", self.admirers, 1, is_wish=True),
            _keep("a returned friend", self.returned, 1, is_wish=True),
            _keep("the friends of the unchosen", of_unchosen, _FOR_UNCHOSEN, is_wish=True),
        ]

    def all_choices(self) -> Rule:
        return _keep("all choices", self.friends, len(self.friends), is_wish=True)
