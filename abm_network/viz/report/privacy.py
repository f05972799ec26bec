"""Keeping whatever identifies people out of a report."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path

import pandas as pd

from abm_network.data.contents import Note, background, with_background
from abm_network.data.labels import name_key
from abm_network.data.population import Population, setting_name

_WORD = re.compile(r"\w+")
_LONGEST_NAME = 6  # words


def _words(text: object) -> tuple[str, ...]:
    return tuple(_WORD.findall(name_key(text)))


class Redactor:
    """Shows only the covariates that are `used`, and of those only what many agents share."""

    def __init__(self, data: Population, used: Iterable[str]) -> None:
        agents, wanted = data.agents, set(map(name_key, used))
        texts = {
            name: data.changing.get(name, agents[[name]]).stack().dropna()
            for name in data.covariates
            if name in data.unreadable or not pd.api.types.is_numeric_dtype(agents[name])
        }
        personal = [
            column for column in texts.values() if column.nunique() > max(2, len(agents) / 2)
        ]
        names = {_words(value) for column in (agents["id"], *personal) for value in column.unique()}
        # A number or a single letter means too many other things to be struck out.
        self._names = {
            words for words in names if len(word := "".join(words)) > 1 and not word.isdigit()
        }
        naming = {
            name
            for name, column in texts.items()
            if any(_words(v) in self._names for v in column.unique())
        }
        self.shown = {name for name in data.covariates if name_key(name) in wanted} - naming
        self._folders = {
            Path(note.message.rpartition(": ")[0]).parent
            for note in data.notes
            if note.kind == "decoding"
        }

    @staticmethod
    def population(data: Population, shown: Collection[str]) -> Population:
        hidden = [name for name in data.covariates if name not in shown]
        changing = {name: table for name, table in data.changing.items() if name in shown}
        positions = tuple(name for name in data.positions if name in shown)
        setting = background(data).setting if setting_name(data) in shown else None
        agents = data.agents.drop(columns=hidden)
        data = data.replace(agents=agents, changing=changing, positions=positions)
        return with_background(data, setting=setting)

    def note(self, note: Note) -> str:
        if note.column and note.column not in self.shown:  # it quotes the column's cells
            return self.text(f"The column '{note.column}' has a note. `check` shows it.")
        return self.text(note.message)

    def text(self, text: str) -> str:
        """Without anyone's name, and without the folders in which the files lay."""
        for folder in filter(lambda column: column.name, self._folders):
            text = text.replace(f"{folder}/", "").replace(f"{folder}\\", "")
        words, parts, done = list(_WORD.finditer(text)), [], 0
        keys = [name_key(word[0]) for word in words]
        for first, word in enumerate(words):
            for last in reversed(range(first, min(first + _LONGEST_NAME, len(words)))):
                if word.start() >= done and tuple(keys[first : last + 1]) in self._names:
                    parts += [text[done : word.start()], "[withheld]"]
                    done = words[last].end()
        return "".join([*parts, text[done:]])
