"""A new utility term: the taste for closing a circle i -> j -> k -> i."""

from abm_network import Reads, Term


class Cycles(Term):
    reads = Reads.FROM_J | Reads.TO_I  # optional: naming the links it looks at makes it faster

    @staticmethod
    def change(net, x, i, j):
        closed = 0
        for k in net.friends(j):
            closed += net.links[k, i]
        return x[i, j] * closed
