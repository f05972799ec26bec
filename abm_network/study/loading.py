"""Reading a study file."""

import hashlib
import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from abm_network.data.background import Gaps
from abm_network.data.contents import with_background
from abm_network.data.formats.files import read_text
from abm_network.data.labels import name_key
from abm_network.data.notes import notify_notes
from abm_network.data.population import Population
from abm_network.data.wording import Wording
from abm_network.errors import InputError, blaming
from abm_network.game import Game
from abm_network.inference.estimation import make_estimator
from abm_network.inference.estimator import Estimator
from abm_network.inference.hypotheses import tested_game
from abm_network.inference.posterior import Posterior, as_fitted, load_posterior
from abm_network.measures.base import Measure
from abm_network.measures.catalogue import measured_covariates
from abm_network.model.features import Feature
from abm_network.model.resolved import resolved
from abm_network.model.terms.saturating import ONE_WAVE_TERMS, PANEL_TERMS
from abm_network.runtime.checkpoints import FIT, WHOLE_STUDY
from abm_network.runtime.sections import Section, added_sections
from abm_network.study.bundled import find_study
from abm_network.study.dotted_keys import flattened
from abm_network.study.games import build_game
from abm_network.study.interventions import build_policies
from abm_network.study.keys import DescribeKeys, StudyKeys, StudySimulateKeys
from abm_network.study.reading import parse_study, read_study_data, require_known
from abm_network.study.study import CODE, Study
from abm_network.study.user_code import UserCode, construct, is_reference, takes

_FIT_SECTIONS = "seed", "data", "model", "estimate"

Split = Callable[[Population], tuple[Population, Population | None]]


def load_study(study: str | Path, *, settings: Mapping[str, object] | None = None) -> Study:
    """Read a study file with its data. This runs any code that it names.

    Parameters
    ----------
    study
        A file, a folder that holds ``study.toml``, or the name of a bundled study.
    settings
        Keys to replace, as in ``{"estimate.draws": 2000}``.

    Returns
    -------
    Study
        Its ``data``, ``game``, ``parameters`` and ``policies`` are ready for `estimate`,
        `simulate` and `NetworkModel`.

    Examples
    --------
    >>> load_study("tracking").game.rounds
    76
    """
    return load_part(study, settings)


def load_part(
    study: str | Path,
    settings: Mapping[str, object] | None,
    split: Split = lambda survey: (survey, None),
    tasks: Collection[str] = (),
) -> Study:
    """`split` divides the survey as read into the study's part and a wave that is held out.

    `tasks` names the added sections that are to be carried out.
    """
    path = find_study(study)
    text = read_text(path)[0]
    with blaming(str(study)):
        loader = _Loader(parse_study(text, settings or {}), path.parent)
        return loader.study(str(study), text, settings or {}, split, tasks)


class _Loader:
    """Builds a study section by section. The order decides which mistake is reported first."""

    def __init__(self, table: dict[str, Any], folder: Path) -> None:
        self.table, self.folder, self.code = table, folder, UserCode(folder)
        added = added_sections()
        require_known(table, [*StudyKeys.model_fields, *added])
        self.keys = StudyKeys.checked({key: table[key] for key in table if key not in added})
        self.covariates: list[str] = []  # that some section reads

        self._read_model()
        self._read_simulation()
        self._read_analyses()
        self.sections: dict[str, Section] = {}
        for name, kind in added.items():
            if name in table:
                with blaming(f"[{name}]"):
                    self.sections[name] = kind(table[name], self._measures)
                self.covariates += self.sections[name].covariates
        with blaming("[estimate] test"):
            tests = Estimator.checked({"test": (self.estimate or {}).get("test", [])})
            self.covariates += tested_game(self.game, tests).covariates

    def _measures(self, entries: Sequence[Any]) -> list[str | Measure]:
        return [
            self._own_measure(entry) if isinstance(entry, dict) or is_reference(entry) else entry
            for entry in entries
        ]

    def _own_measure(self, entry: str | dict[str, Any]) -> Measure:
        options = dict(entry) if isinstance(entry, dict) else {"class": entry}
        if "class" not in options:
            raise InputError('A measure with arguments needs its class = "file.py:Name".')
        kind = self.code.load(str(options.pop("class")), Measure)
        name = "" if takes(kind, "name") else str(options.pop("name", ""))
        built: Measure = construct(kind, **options)
        if options and not built.name:
            built.name = f"{kind.__name__}({', '.join(map(str, options.values()))})"
        built.name = name or built.name
        return built

    def _read_model(self) -> None:
        keys = self.keys
        with blaming("[model]"):
            self.game = build_game(keys.model, self.code)
        self.estimate = keys.estimate
        self.estimator: Estimator | None = None
        # A structure's own method needs no [estimate], and may follow from the number of waves.
        if not resolved(self.game).structures_method(waves=2):
            self._adopt_estimator(waves=2)
        elif keys.estimate is None and not (keys.parameters or keys.posterior):
            self.estimate = {}
        # What has been loaded so far is all that the estimates depend on.
        self.fit_files = list(self.code.sources)
        self.fit_modules = b"".join(self.code.modules.values())

    def _adopt_estimator(self, waves: int) -> None:
        if self.estimate is None or self.estimator:
            return
        options = dict(self.estimate)
        method = str(options.pop("method", resolved(self.game).usual_method(waves)))
        with blaming("[estimate]"):
            for key, leaves in (("fixed", ()), ("priors", ("mean", "sd"))):
                if key in options:
                    options[key] = flattened(options[key], leaves)
            if isinstance(options.get("statistics"), list):
                options["statistics"] = self._measures(options["statistics"])
            if isinstance(options.get("reference"), str):
                options["reference"] = self.folder / options["reference"]
                self._stored_posterior(options["reference"])
            self.estimator = make_estimator(method, options)
            self.covariates += measured_covariates(getattr(self.estimator, "statistics", []))
        game = self.game
        has_rounds = game.rounds and resolved(game).has_long_run
        if method == "exchange" and has_rounds and "rounds" not in self.keys.model:
            self.game = game.replace(rounds="stationary")

    def _stored_posterior(self, path: Path) -> Posterior:
        posterior = load_posterior(path)
        self.code.sources[path] = posterior.draws.to_numpy().tobytes()
        return posterior

    def _read_simulation(self) -> None:
        self.policies, self.sweeps, labels = build_policies(self.keys.policies, self.code)
        self.wording = Wording(self.keys.labels, labels)
        with blaming("[simulate]"):
            self.simulate = StudySimulateKeys(**self.keys.simulate or {})
            names = self.simulate.measures
            self.measures = self._measures(
                resolved(self.game).usual_measures() if names is None else names
            )
            self.focus_measure = None
            if focus := self.simulate.focus:
                self.covariates.append(focus.covariate)
                if focus.measure:
                    (self.focus_measure,) = self._measures([focus.measure])
                    self.covariates += measured_covariates([self.focus_measure])
            self.covariates += measured_covariates(self.measures)

    def _read_analyses(self) -> None:
        keys = self.keys
        with blaming("[fit]"):
            self.fit_statistics = self._measures(keys.fit.statistics)
            self.covariates += measured_covariates(self.fit_statistics)
        with blaming("[regression]"):
            for feature in keys.regression.features if keys.regression else []:
                self.covariates += Feature.parse(feature).covariates
        with blaming("[describe]"):
            described = keys.describe or DescribeKeys()
            self.described = self._measures(described.measures)
            self.covariates += [*measured_covariates(self.described), *(described.covariates or ())]
            for feature in described.features or []:
                self.covariates += Feature.parse(feature).covariates
        self.covariates += self.game.covariates
        for policy in self.policies.values():
            self.covariates += policy.covariates()
        if keys.peers:
            self.covariates += [*keys.peers.covariates, *filter(None, [keys.peers.outcome])]

    def _completed(self, data: Population, gaps: Gaps) -> Population:
        """With the gaps treated in every covariate that the study reads."""
        if gaps == "refuse":
            return data
        # The game fills the gaps in its agents' state, and remembers which they were.
        spared = set(self.game.settable.difference(data.covariates))
        if gaps == "impute":
            spared |= set(self.game.state(data)) & set(data.changing)
        spared_keys = set(map(name_key, spared))
        names = [*self.covariates, *data.positions]
        return data.complete([k for k in names if name_key(k) not in spared_keys], rule=gaps)

    def study(
        self,
        name: str,
        text: str,
        settings: Mapping[str, object],
        split: Split,
        tasks: Collection[str],
    ) -> Study:
        """Read the data, and join them to the sections."""
        whole, gaps = read_study_data(self.keys.data, self.folder)
        with blaming("[labels]"):
            self._check_labels(whole)
        survey, held_out = split(with_background(whole, wording=self.wording))
        self._adopt_estimator(len(survey.waves))
        survey, estimator = self._completed(survey, gaps), self.estimator

        for task in self.sections.keys() & tasks:
            with blaming(f"[{task}]"):
                self.sections[task].require_room(survey, self.game)

        parameters = flattened(self.keys.parameters)
        posterior = None
        if (stored := parameters.pop("posterior", self.keys.posterior)) is not None:
            if estimator:
                raise InputError(
                    "[estimate] and `posterior` both supply the parameters. Remove one."
                )
            posterior = self._stored_posterior(self.folder / str(stored))
        with blaming("[model]"):
            given = posterior.draws if posterior else parameters
            game = self.game
            if isinstance(game, Game):
                one_wave = _takes_one_wave(survey, estimator, given)
                game = game.replace(
                    utility=game.utility.suited(one_wave=one_wave, undirected=False)
                )
            data = game.prepare(as_fitted(survey, posterior))
        has_own_code = self.code.sources or self.code.modules  # which may read any column
        notify_notes(data.notes, None if has_own_code else [*self.covariates, *data.positions])

        return Study(
            name=name,
            keys=self.keys,
            text=self._public_text(text, settings),
            sections=self.sections,
            has_own_code=bool(has_own_code),
            folder=self.folder,
            survey=survey,
            held_out=None if held_out is None else self._completed(held_out, gaps),
            gaps=gaps,
            data=data,
            game=game,
            parameters=parameters,
            posterior=posterior,
            estimator=estimator,
            fit_statistics=self.fit_statistics,
            simulates=self.keys.simulate is not None or bool(self.policies),
            simulate=self.simulate,
            measures=self.measures,
            focus_measure=self.focus_measure,
            described=self.described,
            policies=self.policies,
            sweeps=self.sweeps,
            digests=self._digests(estimator),
            digests_in_version_1=self._digests_in_version_1(),
        )

    def _check_labels(self, data: Population) -> None:
        """A label that nothing takes is a slip."""
        measures = [*self.measures, *self.described, self.focus_measure]
        own = [item.name or type(item).__name__ for item in measures if isinstance(item, Measure)]
        for key in self.keys.labels:
            name, is_level, level = map(str.strip, key.partition("="))
            if "(" in key or key in (*measures, *own, *data.pairs):
                continue
            if name not in data.covariates:
                name = data.covariate_name(re.sub("^(low|middle|high) ", "", name))
            if is_level:
                data.select(data.agents[name].notna().to_numpy()).require_level(name, level)

    def _digests(self, estimator: Estimator | None) -> dict[str, str]:
        """Of what a checkpoint depends on, beyond the data."""
        sources, modules = self.code.sources, self.code.modules
        reference = [file for file in sources if file == getattr(estimator, "reference", None)]
        of_fit = [sources[file] for file in self.fit_files + reference]
        return {
            CODE: hashlib.sha256(self.fit_modules).hexdigest(),
            WHOLE_STUDY: self._digest(self.table, [*sources.values(), *modules.values()]),
            FIT: self._digest(_FIT_SECTIONS, of_fit),
        }

    def _digests_in_version_1(self) -> dict[str, str]:
        return {
            CODE: hashlib.sha256(b"".join(self.code.modules.values())).hexdigest(),
            WHOLE_STUDY: self._digest(self.table, self.code.sources.values()),
            FIT: self._digest(_FIT_SECTIONS, self.code.sources.values()),
        }

    def _digest(self, sections: Iterable[str], files: Iterable[bytes]) -> str:
        chosen = {name: self.table[name] for name in sections if name in self.table}
        content = json.dumps(chosen, sort_keys=True, default=str)
        return hashlib.sha256(content.encode() + b"".join(files)).hexdigest()

    def _public_text(self, text: str, settings: Mapping[str, object]) -> str:
        """The study as outputs hold it. If it lists agents, it is written anew without them."""
        public = {name: section.public_table for name, section in self.sections.items()}
        if self.table | public != self.table:
            return json.dumps(self.table | public, indent=2, ensure_ascii=False, default=str)
        for key, value in settings.items():
            text += f"\n# --set {key}={json.dumps(value, default=str)}"
        return text


def _takes_one_wave(data: Population, estimator: Estimator | None, given: Iterable[str]) -> bool:
    """The standard structure follows the method, or else the parameters given, or the waves."""
    named = {name.partition(".")[0] for name in given}
    one_wave = len(data.waves) == 1
    if estimator:
        one_wave = one_wave or estimator.method == "exchange"
    elif named & {*PANEL_TERMS, *ONE_WAVE_TERMS}:
        one_wave = not named & set(PANEL_TERMS)
    return one_wave
