"""The attributes and methods of agents, of their model, and of the user's other objects."""

import collections
import inspect
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from abm_network.compiler.loops import Loops
from abm_network.compiler.operands import Kind, Operand, constant
from abm_network.compiler.source import only_adds_to_parent
from abm_network.compiler.support.values import RANDOM, RNG
from abm_network.compiler.writer import NOTHING
from abm_network.kernels.constants import is_fixed
from abm_network.model.agent import NetworkAgent, usual_chances, usual_change
from abm_network.model.matchers import LogLinearMatcher, Matcher
from abm_network.model.overrides import overrides
from abm_network.model.utility import Utility

Keywords = dict[str, Operand]
_MISSING = object()
_OF_ACTORS = {"change_chances": usual_chances, "choose_change": usual_change}
_OF_MODEL: dict[str, Kind] = {"parameters": "parameters", "net": "net", "graph": "graph"}
_OF_MODEL |= {"members": "members", "agents": "members"}
_GENERATORS = {"rng": RNG, "random": RANDOM}
_FIXED = "id", "group", "index", "unique_id", "model", "covariates"
CONTAINERS = list, tuple, dict, set, frozenset, collections.deque, np.ndarray
_BASES = *NetworkAgent.__mro__, *LogLinearMatcher.__mro__, Utility
_METHODS = types.FunctionType, staticmethod, classmethod


def _is_data(member: object) -> bool:
    return not hasattr(type(member), "__get__")


class Members(Loops):
    owner: type | None = None  # the class that defines this function, if it is a method
    subject: Operand = NOTHING
    omits_terms = False  # whether the terms' value counts as 0, since their gain is added later
    callee_omits_terms = False

    def invoke(
        self, function: Any, arguments: list[Operand], keywords: Keywords, owner: type | None = None
    ) -> Operand:
        raise NotImplementedError

    def attribute(self, owner: Operand, name: str) -> Operand:
        match owner.kind, name:
            case "value", "size":
                result = self.keep(owner.code)
                with self.block(f"if {owner.code}.tag == ARRAY:"):
                    self.emit(f"{result.code} = integer(length(as_array(c, {owner.code})))")
                with self.block("else:"):
                    self.emit(f"{result.code} = {self.code(self.of_agent(owner, name))}")
                return result
            case (("agent" | "value"), _):
                return self.of_agent(owner, name)
            case "model", _ if name in _OF_MODEL:
                return Operand(_OF_MODEL[name], owner.code)
            case "model", _ if name in _GENERATORS:
                return Operand("generator", known=_GENERATORS[name])
            case "model", "utility":
                return constant(self.usage.utility)
            case "model", "round":
                self.usage.reads_round = True
                self.usage.weighs_round |= self.purpose == "weighing"
                earlier = "word(word(c, CLOCK), 2 * word(c, GROUP))"
                return self.keep(f"integer(word({owner.code}, ROUND) + {earlier})")
            case "model", "rounds":
                self.usage.reads_round = self.usage.reads_length = True
                return self.keep("integer(word(word(c, CLOCK), 2 * word(c, GROUP) + 1))")
            case "model", "undirected":
                return self.keep("boolean(word(c, CONSENT) != 0)")
            case "net", "size":
                return self.keep(f"integer(word({owner.code}, SIZE))")
            case ("model", "links") | ("net", "links" | "in_degree" | "out_degree"):
                return Operand("network array", owner.code, name)
            case "model", _ if name not in ("set_link", "distances"):
                return self.refuse(
                    f"`model.{name}`", "Keep it on the agents, or use what the tutorial lists."
                )
            case "constant", _:
                return self._of_constant(owner, name)
            case "super", _:
                return self._member(self.subject, name, self.owner)
        return Operand("method", known=(owner, name))

    def _of_constant(self, owner: Operand, name: str) -> Operand:
        kind = type(owner.known)
        is_own = not is_fixed(kind.__module__) or issubclass(kind, Matcher | Utility)
        is_inherited = name not in getattr(owner.known, "__dict__", ())
        if is_own and is_inherited and not _is_data(inspect.getattr_static(kind, name, None)):
            return self._member(owner, name)
        if (member := getattr(owner.known, name, _MISSING)) is _MISSING:
            return self.refuse(f"`{name}`, which a {kind.__name__} lacks", "Check its spelling.")
        is_method = isinstance(owner.known, CONTAINERS) and callable(member)
        return Operand("method", known=(owner, name)) if is_method else constant(member)

    def of_agent(self, agent: Operand, name: str) -> Operand:
        if name in ("model", *_GENERATORS):
            self.emit(self.place_of(agent))
            model = Operand("model", self.variable(self.home(agent)))
            return model if name == "model" else self.attribute(model, name)
        if name in ("friends", "covariates"):
            operand = Operand(name, self.variable(agent.code), role=agent.role)  # type: ignore[arg-type]
            self.emit(self.place_of(agent))
            # Python's list is a copy, which a later `set_link` leaves as it is.
            copies = name == "friends" and self.usage.rewires and self.purpose == "acting"
            return self.boxed(operand) if copies else operand
        if name == "index":
            return self.keep(f"index_of({self.place_of(agent)})")._replace(role=agent.role)
        if name == "unique_id":
            return self.keep(f"integer({self.place_of(agent)} + 1)")
        members = self._members(agent, name)
        if any(isinstance(member, _METHODS) for member in members):
            return Operand("method", known=(agent, name))
        if not all(map(_is_data, members)):
            return self.by_class(agent, lambda one: self._member(one, name))
        shared = all(member is members[0] for member in members) and members[0] is not _MISSING
        if shared and name not in self.usage.settable:
            self.usage.folded.add(name)
            self.emit(self.place_of(agent))
            return constant(members[0])
        return self.keep(f"bound({self.slot_of(agent, name)})")

    def _members(self, agent: Operand, name: str) -> list[Any]:
        kinds = [agent.known] if agent.known else self.usage.kinds
        return [inspect.getattr_static(kind, name, _MISSING) for kind in kinds]

    def has_method(self, name: str) -> bool:
        return any(isinstance(member, _METHODS) for member in self._members(NOTHING, name))

    def is_plain(self, agent: Operand, name: str) -> bool:
        """Whether an attribute lies in a slot for every class of agent."""
        return name not in _FIXED[2:] and all(map(_is_data, self._members(agent, name)))

    def slot_of(self, agent: Operand, name: str) -> str:
        self.usage.read.setdefault(name, self.place)
        self.usage.weighed |= {name} if self.purpose == "weighing" else set()
        return f"read({self.home(agent)}, {self.place_of(agent)}, {self.usage.slot(name)})"

    def set_attribute(self, agent: Operand, name: str, value: Operand) -> None:
        if agent.kind not in ("agent", "value"):
            self.refuse(
                f"a change to `{name}`, which is not an agent's", "Keep state on the agents."
            )
        elif name in _FIXED or not self.is_plain(agent, name):
            self.refuse(f"a change to `{name}`", "Set a plain attribute of another name.")
        else:
            self.require_acting(f"a change to `{name}`")
            self.usage.changed.setdefault(name, self.place)
            slot = self.usage.slot(name)
            self.emit(f"write(c, {self.place_of(agent)}, {slot}, {self.code(value)})")

    def covariate_name(self, key: Operand) -> str | None:
        is_name = key.kind == "constant" and isinstance(key.known, str)
        if is_name and not any(hasattr(kind, key.known) for kind in self.usage.kinds):
            self.usage.as_covariates.add(key.known)
            return str(key.known)
        self.refuse("this look-up in `covariates`", "Give a constant name that the class lacks.")
        return None

    def covariate(self, owner: Operand, key: Operand) -> Operand:
        name, agent = self.covariate_name(key), Operand("agent", owner.code)
        return self.keep(f"bound({self.slot_of(agent, name)})") if name else NOTHING

    def by_class(self, agent: Operand, result_of: Callable[[Operand], Operand]) -> Operand:
        """Write the code for each class that the agent may have."""
        kinds = [agent.known] if agent.known else list(dict.fromkeys(self.usage.kinds))
        agent = agent._replace(kind="agent")
        if len(kinds) == 1:
            self.emit(self.place_of(agent))
            return result_of(agent._replace(known=kinds[0]))
        number = self.variable(f"read({self.home(agent)}, {self.place_of(agent)}, 0).number")
        result = self.keep(self.code(NOTHING))
        for kind in kinds:
            with self.block(f"if {number} == {self.usage.kinds.index(kind)}:"):
                self.emit(f"{result.code} = {self.code(result_of(agent._replace(known=kind)))}")
        return result

    def _defined(self, subject: Operand, name: str, after: type | None) -> tuple[Any, Any]:
        order = (type(subject.known) if subject.kind == "constant" else subject.known).__mro__
        parents = order[order.index(after) + 1 if after else 0 :]
        owner = next((parent for parent in parents if name in vars(parent)), None)
        return owner, vars(owner)[name] if owner else _MISSING

    def _member(self, subject: Operand, name: str, after: type | None = None) -> Operand:
        """An attribute of an object of a known class. A property is called at once."""
        owner, member = self._defined(subject, name, after)
        if isinstance(member, _METHODS):
            return Operand("method", known=(subject, name, after))
        if type(member) is property and owner not in _BASES:
            return self.invoke(member.fget, [subject], {}, owner)
        if not _is_data(member):
            return self.refuse(f"`{name}`, a {type(member).__name__}", "Use a plain property.")
        return constant(member) if after else self.keep(f"bound({self.slot_of(subject, name)})")

    def method(
        self,
        subject: Operand,
        name: str,
        arguments: list[Operand],
        keywords: Keywords,
        after: type | None = None,
    ) -> Operand:
        """Call a method of an agent or of a constant object. `after` is the class for `super`."""
        if subject.kind != "constant" and not (subject.kind == "agent" and subject.known):
            if name == "links_to":
                return self._inherited(subject, name, [*arguments, *keywords.values()])
            return self.by_class(subject, lambda one: self.method(one, name, arguments, keywords))
        owner, member = self._defined(subject, name, after)
        if owner is None:  # Python raises if such an agent is ever asked
            self.emit("raised()")
            return NOTHING
        if owner in _BASES:
            return self._inherited(subject, name, [*arguments, *keywords.values()])
        if isinstance(member, staticmethod):
            return self.invoke(member.__func__, arguments, keywords)
        if isinstance(member, classmethod):
            kind = type(subject.known) if subject.kind == "constant" else subject.known
            return self.invoke(member.__func__, [constant(kind), *arguments], keywords)
        self.usage.folded.add(name)
        return self.invoke(member, [subject, *arguments], keywords, owner)

    def _inherited(self, subject: Operand, name: str, arguments: list[Operand]) -> Operand:
        """What `NetworkAgent`, `Matcher` and `Utility` do themselves."""
        if name in ("after_meeting", "step", "own_step", "advance", "pair_weight"):
            return constant(1.0) if name == "pair_weight" else NOTHING
        if name == "own_statistics":
            return self.keep("empty(c, DICT, 0)")
        if name in _OF_ACTORS:
            return self.invoke(_OF_ACTORS[name], [subject, *arguments], {})
        is_utility = isinstance(subject.known, Utility)
        agents = list(map(self.boxed, arguments if is_utility else [subject, *arguments]))
        wanted = {"value": 1} if is_utility else {"utility": 1, "links_to": 2, "link_chance": 2}
        if len(agents) != {"gain": 2, **wanted}.get(name):
            remedy = (
                "Call `value` or `gain`."
                if is_utility
                else "Override `link_chance` or `pair_weight`."
            )
            return self.refuse(f"this call of `{name}`", remedy)
        if name == "links_to":
            self.note_links(*agents)
            return self.keep(f"boolean(links_to({self._places(agents)}))")
        if self.purpose == "weighing":
            self.refuse("a meeting weight that reads utility", "Work out what it needs there.")
        if is_utility:
            return self._of_utility(subject, name, agents)
        if name == "link_chance":
            gain = self.code(self.method(subject, "gain", agents[1:], {}))
            return self.keep(f"floating(usual_chance({self._places(agents)}, real({gain})))")
        if name == "gain" and overrides(subject.known, NetworkAgent, "utility"):
            return self._link_effect(subject, "utility", [], self._places(agents))
        asked = self.method(
            constant(self.usage.utility), "gain" if name == "gain" else "value", agents, {}
        )
        return self.keep(f"floating(real({self.code(asked)}))") if self._has_own(name) else asked

    def _has_own(self, name: str) -> bool:
        """Whether the utility answers this question of an agent's by a method of the user's."""
        methods = ("value", "gain") if name == "gain" else ("value",)
        return any(overrides(self.usage.utility, Utility, method) for method in methods)

    def _places(self, agents: list[Operand]) -> str:
        return ", ".join([self.home(agents[0]), *map(self.place_of, agents)])

    def _of_utility(self, utility: Operand, name: str, agents: list[Operand]) -> Operand:
        places = self._places(agents)
        if name == "value" and self.omits_terms:
            return constant(0.0)
        if name == "value":
            self.usage.values_utility = True
            return self.keep(f"floating(terms_value({places}, 0))")
        if overrides(utility.known, Utility, "value"):
            return self._link_effect(utility, "value", agents[:1], places)
        return self.keep(f"floating(terms_gain({places}))")

    def _link_effect(
        self, subject: Operand, name: str, arguments: list[Operand], pair: str
    ) -> Operand:
        """A method's result with the link less that without. One copy of it serves for both."""
        owner, method = self._defined(subject, name, None)
        parent_has_terms_alone = self._defined(subject, name, owner)[0] in _BASES and (
            name == "value" or not self._has_own(name)
        )
        omits = self.usage.terms_add_up and parent_has_terms_alone and only_adds_to_parent(method)
        effect = self.variable(f"terms_gain({pair})" if omits else "0.0")
        step, self.callee_omits_terms = self.usage.fresh_name("k"), omits
        with self.block(f"for {step} in range(2):"):
            value = f"real({self.code(self.method(subject, name, arguments, {}))})"
            self.emit(f"{effect} += {value} * (2.0 * links_to({pair}) - 1.0)")
            self.emit(f"reverse({pair})")
        self.callee_omits_terms = False
        return self.keep(f"floating({effect})")
