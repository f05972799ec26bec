"""Telling users what reading did, in few notices."""

from collections.abc import Collection, Sequence

from abm_network.data.contents import Note
from abm_network.data.labels import name_key
from abm_network.errors import MINOR, notify

_MOST_OF_A_KIND = 2


def notify_notes(notes: Sequence[Note], used: Collection[str] | None = None) -> None:
    """One notice for each kind that is common. Notes on a column not `used` stay in the report."""
    wanted, kinds = set(map(name_key, used or ())), dict[str, list[str]]()
    for note in notes:
        unused = used is not None and note.column and name_key(note.column) not in wanted
        if note.kind != "decoding" and not unused:
            kinds.setdefault(note.kind, []).append(note.message)
    for messages in kinds.values():
        if len(messages) > _MOST_OF_A_KIND:
            rest = f"`check`, or the data's `notes`, lists {len(messages) - 1} more like this."
            messages = [f"{messages[0]} {rest}"]
        for message in messages:
            notify(message, MINOR)
