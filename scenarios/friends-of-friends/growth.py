"""Jackson and Rogers (2007): each newcomer meets some strangers, and then some of their friends."""

import math

from abm_network import Matcher


class StrangersAndTheirFriends(Matcher):
    """The agents arrive in the order of the list, and each has its meetings at once."""

    parameters = ("meeting.logit_search",)
    meetings = 4

    def draw(self, model):
        turn, meeting = divmod(model.round, self.meetings)
        newcomer = model.members[1 + turn % (len(model.members) - 1)]
        if meeting == 0:
            newcomer.strangers_met = []
        through = [
            friend
            for stranger in newcomer.strangers_met
            for friend in stranger.friends
            if friend is not newcomer and not newcomer.links_to(friend)
        ]
        search = 1 / (1 + math.exp(-model.parameters["meeting.logit_search"]))
        if through and model.rng.random() < search:
            return newcomer, model.rng.choice(through)
        stranger = model.members[model.rng.integers(newcomer.index)]
        newcomer.strangers_met.append(stranger)
        return newcomer, stranger

    def own_statistics(self, agent, before):  # for estimation by moments
        closed = sum(any(k.links_to(f) for k in agent.friends) for f in agent.friends)
        return {"meeting.logit_search": closed}
