"""A Matcher of one's own: pupils meet their neighbours, or are introduced by a friend."""

import numpy as np

from abm_network import Matcher


class SeatsAndFriends(Matcher):
    parameters = ("meeting.neighbour", "meeting.introduced")

    def __init__(self, columns=4):
        self.columns = columns

    def weights(self, model):
        seat = np.argsort(np.argsort([agent.roll for agent in model.members]))
        row, column = np.divmod(seat, self.columns)
        neighbours = abs(row[:, None] - row) + abs(column[:, None] - column) == 1
        introduced = model.links @ model.links > 0
        return np.exp(
            model.parameters["meeting.neighbour"] * neighbours
            + model.parameters["meeting.introduced"] * introduced
        )
