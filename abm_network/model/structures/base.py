"""What a structure is."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from abm_network.data.population import Population
from abm_network.model.steps import Step
from abm_network.model.terms.base import Term

Lists = Mapping[str, Sequence[str]]


class Outline(NamedTuple):
    """What a structure is told of the model that it is to fill in."""

    given: Lists  # the lists that were given by hand
    one_wave: bool = False  # whether the terms need a potential
    undirected: bool = False
    has_setting: bool = False


class Vague(NamedTuple):
    """A prior that gives way to `prior_sd`."""

    mean: float
    sd: float


class Structure:
    """A ready-made model. Give one as `structure` to `Utility`, and override what you need.

    Attributes
    ----------
    terms : dict
        Its own `Term` classes, by the names that its lists use.
    extended : list of str
        A list that is given by hand replaces the structure's, unless its name is here. The
        structure's features are then added to it.
    vary : list of str
        Parameters that differ between groups, as for `Game`.
    has_long_run : bool
        Whether ``rounds="stationary"`` makes sense for it.

    Examples
    --------
    >>> from abm_network import Utility
    >>> class Reciprocal(Structure):
    ...     def lists(self, outline):
    ...         return {"direct": ["const"], "mutual": ["const"]}
    >>> Utility(structure=Reciprocal(), transitive=["const"])
    Utility(direct=['const'], mutual=['const'], transitive=['const'])
    """

    terms: Mapping[str, type[Term]] = {}
    extended: Sequence[str] = ()
    vary: Sequence[str] = ()
    has_long_run = True

    def __str__(self) -> str:
        return f"The structure {type(self).__name__}"

    def lists(self, outline: Outline) -> Lists:
        """The features of each of its terms.

        Parameters
        ----------
        outline
            Its ``given`` has the lists that were given by hand. Its ``one_wave``, ``undirected``
            and ``has_setting`` say whether the terms need a potential, whether every link is
            returned, and whether the game has a `setting`.

        Returns
        -------
        dict
        """
        return {}

    def priors(self, game: Any, data: Population) -> Mapping[str, tuple[float, float]]:
        """The mean and sd of a normal prior, for features in standard units. An sd of 0 holds it.

        Parameters
        ----------
        game, data
            The `Game`, and the survey that it is fitted to.

        Returns
        -------
        dict
            By parameter. The `priors` and `fixed` of a fit replace these.
        """
        return {}

    def method(self, waves: int) -> str | None:
        """Its estimator. If it names one, a study file needs no ``[estimate]``.

        Parameters
        ----------
        waves
            How many the survey has.

        Returns
        -------
        str or None
        """
        return None

    def steps(self) -> Sequence[Step]:
        """What happens around each period, in order."""
        return ()
