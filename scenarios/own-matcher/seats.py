"""A Matcher of one's own: pupils meet their neighbours, or are introduced by a friend."""

import math

from abm_network import Matcher


class SeatsAndFriends(Matcher):
    parameters = ("meeting.neighbour", "meeting.introduced")

    def __init__(self, columns=4):
        self.columns = columns

    def pair_weight(self, agent, other):
        row, column = divmod(agent.index, self.columns)  # they sit in the order of the list
        their_row, their_column = divmod(other.index, self.columns)
        neighbours = abs(row - their_row) + abs(column - their_column) == 1
        introduced = agent.model.net.two_paths(agent.index, other.index) > 0
        values = agent.model.parameters
        return math.exp(
            values["meeting.neighbour"] * neighbours + values["meeting.introduced"] * introduced
        )
