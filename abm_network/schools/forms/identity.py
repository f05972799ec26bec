"""Who on a new list is who on the earlier ones. Rules and decisions refer to a pupil's id."""

import itertools
from collections.abc import Callable, Mapping

from rapidfuzz.distance import OSA

from abm_network.data.labels import label_key
from abm_network.schools.forms.pupil_list import ID, NAME, PupilList
from abm_network.schools.forms.record import Row
from abm_network.schools.forms.spelling import plain

_MOST_SLIPS, _LETTERS_FOR_A_SLIP = 2, 6


def ids_for(listed: PupilList, known: Mapping[str, Row]) -> list[str]:
    """By the school's own id, or else by name and class, by name, and by a name that is near."""
    new, old = dict(enumerate(listed.table.to_dict("records"))), dict(known)
    ids: dict[int, str] = {}

    def own_id(row: Row) -> str:
        return label_key(row.get(listed.school_id or "", ""))

    def name(row: Row) -> str:
        return plain(row[NAME])

    def pair_off(key: Callable[[Row], tuple[str, ...]]) -> None:
        waiting: dict[tuple[str, ...], list[str]] = {}
        for pupil, row in old.items():
            waiting.setdefault(key(row), []).append(pupil)
        for place, row in list(new.items()):
            if key(row)[0] and waiting.get(key(row)):
                ids[place] = waiting[key(row)].pop(0)
                del new[place], old[ids[place]]

    pair_off(lambda row: (own_id(row), name(row)))
    # A column that only numbers the rows gives most pupils another number once one has left.
    old_names = set(map(name, old.values()))
    renumbered = sum(name(row) in old_names for row in new.values() if own_id(row))
    if ids and renumbered < 2:
        pair_off(lambda row: (own_id(row),))
        # Whoever has another of the school's numbers is another pupil, whatever their name.
        theirs = {own_id(known[pupil]) for pupil in ids.values()}
        old = {
            pupil: row
            for pupil, row in old.items()
            if not (own_id(row) and len(own_id(row)) in map(len, theirs)) or renumbered
        }
    pair_off(lambda row: (name(row), row.get(listed.setting or "", "")))
    pair_off(lambda row: (name(row),))
    near = [(k, p) for k, p in itertools.product(new, old) if _is_near(name(new[k]), name(old[p]))]
    for place, pupil in near:
        if sum(place == k or pupil == p for k, p in near) == 1:
            ids[place] = pupil
    taken = {label_key(pupil) for pupil in [*known, *listed.table[ID]]}
    unused = (text for number in itertools.count(1) if (text := f"p{number:03}") not in taken)
    earlier = set(map(label_key, known))
    return [
        ids.get(place) or (own if own and label_key(own) not in earlier else next(unused))
        for place, own in enumerate(listed.table[ID])
    ]


def _is_near(one: str, other: str) -> bool:
    """A slip or two, or a name that has gained a part. The first letter tells twins apart."""
    words = sorted((set(one.split()), set(other.split())), key=len)
    slips = min(_MOST_SLIPS, len(one) // _LETTERS_FOR_A_SLIP)
    is_slip = one[:1] == other[:1] and OSA.distance(one, other) <= slips
    return is_slip or (len(words[0]) > 1 and words[0] <= words[1])
