"""The saved progress of a run: plain arrays in one file, with no pickles."""

import io
import json
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from abm_network.errors import InputError
from abm_network.runtime.arrays import Array
from abm_network.runtime.files import write_file

FORMAT_VERSION = 2  # In version 1, fits were in the features' own units, with priors on those.
_LEAST_INTERVAL = 2.0  # seconds

# Two parts of an identity. Where only the first differs, the stages of the fit still hold.
WHOLE_STUDY, FIT = "another study", "another study's data, model or estimator"

State = dict[str, Array]


class Checkpoint:
    """For each stage, the steps done and the state after them. Without a path it keeps nothing.

    `identity` holds digests of what the run depends on, by the name that an error gives them.
    """

    def __init__(self, path: Path | None = None, identity: dict[str, str] | None = None) -> None:
        self.path, self.identity = path, identity or {}
        self._version = FORMAT_VERSION  # a run that is resumed ends as it began
        self._stages: dict[str, tuple[int, State]] = {}
        self._recalled: set[str] = set()
        self._fit_stages: list[str] | None = None  # until the fit has ended, all are
        self._due = time.monotonic() + _LEAST_INTERVAL

    def load(self, in_version_1: dict[str, str] | None = None) -> bool:
        """Whether all of it holds. After a change to later sections, only the fit does.

        `in_version_1` is the identity as that version recorded it.
        """
        advice = "Run without --resume to start again, or choose another --out."
        try:
            with np.load(str(self.path), allow_pickle=False) as stored:
                about = json.loads(str(stored["about"]))
                if about["format_version"] > FORMAT_VERSION:
                    raise InputError(f"{self.path} is from a newer release. Upgrade abm-network.")
                if about["format_version"] == 1 and in_version_1:
                    self.identity = in_version_1
                made_from = about["identity"]  # older ones record less
                other = [
                    k for k, digest in self.identity.items() if made_from.get(k, digest) != digest
                ]
                if other and (other != [WHOLE_STUDY] or FIT not in made_from):
                    raise InputError(f"{self.path} was made from {other[0]}. {advice}")
                self._version, self._fit_stages = about["format_version"], about.get("fit_stages")
                self._stages = {
                    stage: (done, {key: stored[f"{number}:{key}"] for key in keys})
                    for number, (stage, done, keys) in enumerate(about["stages"])
                    if not other or self._fit_stages is None or stage in self._fit_stages
                }
                return len(self._stages) == len(about["stages"])
        except (InputError, MemoryError):
            raise
        except PermissionError:
            raise InputError(
                f"{self.path} cannot be read: it is someone else's. {advice}"
            ) from None
        except Exception:  # damage can show as almost any error, and their words mislead
            raise InputError(f"{self.path} is damaged. {advice}") from None

    @property
    def is_empty(self) -> bool:
        return not self._stages

    @property
    def in_standard_units(self) -> bool:
        return self._version > 1

    def end_fit(self) -> None:
        """Any stage from now on depends on the whole study."""
        if self._fit_stages is None:
            self._fit_stages = [stage for stage in self._stages if stage in self._recalled]

    def recall(self, stage: str) -> tuple[int, State]:
        self._recalled.add(stage)
        return self._stages.get(stage, (0, {}))

    def keep(self, stage: str, done: int, state: State) -> None:
        if self.path:
            self._stages[stage] = done, state
            if time.monotonic() > self._due:
                self.save()

    def save(self) -> None:
        if not (self.path and self._stages):
            return
        began = time.monotonic()
        stages = [(stage, done, list(state)) for stage, (done, state) in self._stages.items()]
        about = {"format_version": self._version, "identity": self.identity, "stages": stages}
        about["fit_stages"] = self._fit_stages
        arrays: dict[str, Any] = {
            f"{number}:{key}": array
            for number, (_, state) in enumerate(self._stages.values())
            for key, array in state.items()
        }
        content = io.BytesIO()
        np.savez(content, about=json.dumps(about), **arrays)
        write_file(self.path, content.getvalue())
        # However large the state, saving takes a fiftieth of the time at most.
        self._due = time.monotonic() + max(_LEAST_INTERVAL, 50 * (time.monotonic() - began))


def with_prefix(named: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """The entries whose names begin so, by the rest of their names."""
    return {name.removeprefix(prefix): named[name] for name in named if name.startswith(prefix)}
