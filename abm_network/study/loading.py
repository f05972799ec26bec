"""Reading a study file."""

import hashlib
import json
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from abm_network.data.formats.files import read_text, resolve_path
from abm_network.data.labels import name_key
from abm_network.data.notes import notify_notes
from abm_network.data.population import Gaps, Population
from abm_network.data.survey.keys import DataKeys
from abm_network.data.survey.reader import read_population
from abm_network.errors import InputError, blaming, suggest
from abm_network.inference.estimation import make_estimator, usual_method
from abm_network.inference.estimator import Estimator
from abm_network.inference.hypotheses import tested_game
from abm_network.inference.posterior import as_fitted, load_posterior
from abm_network.measures.base import Measure
from abm_network.measures.catalogue import Measures, measured_covariates
from abm_network.model.features import Feature
from abm_network.model.terms.saturating import ONE_WAVE_TERMS, PANEL_TERMS
from abm_network.runtime.checkpoints import FIT, WHOLE_STUDY
from abm_network.runtime.settings import as_list
from abm_network.schools.lists.keys import PERSONAL, PlanKeys
from abm_network.study.bundled import find_study
from abm_network.study.dotted_keys import flattened, set_path
from abm_network.study.games import build_game
from abm_network.study.interventions import build_policies
from abm_network.study.keys import StudyDataKeys, StudyKeys, StudySimulateKeys
from abm_network.study.study import CODE, Study
from abm_network.study.user_code import UserCode, is_reference
from abm_network.synthetic.populations import synthetic_population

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
    return load_part(study, settings, lambda data: (data, None))


def load_part(study: str | Path, settings: Mapping[str, object] | None, split: Split) -> Study:
    """`split` divides the survey as read into the study's part and a wave that is held out."""
    path = find_study(study)
    text = read_text(path)[0]
    with blaming(str(study)):
        return _build(str(study), path, text, settings or {}, split)


def _parse(text: str, settings: Mapping[str, object]) -> dict[str, Any]:
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"not valid TOML: {error}. Text goes in straight quotes, and a Windows path "
            "in single ones."
        ) from None
    for key, value in settings.items():
        with blaming(f"--set {key}"):
            set_path(table, key, value)
    return table


def _build(name: str, path: Path, text: str, settings: Mapping[str, object], split: Split) -> Study:
    table = _parse(text, settings)
    keys, code = StudyKeys.checked(table), UserCode(path.parent)

    def measures(names: list[str]) -> list[str | Measure]:
        return [code.build(name, Measure, {}) if is_reference(name) else name for name in names]

    with blaming("[model]"):
        game = build_game(keys.model, code)
    # The school structure needs no [estimate], and its method follows from the number of waves.
    is_given = keys.parameters or keys.posterior
    section = {} if keys.estimate is None and game._is_school and not is_given else keys.estimate

    def chosen(usual: str) -> Estimator | None:
        with blaming("[estimate]"):
            return None if section is None else _estimator(section, usual, measures, code)

    estimator = None if game._is_school else chosen(game._usual_method)
    if estimator and estimator.method == "exchange" and game.rounds and "rounds" not in keys.model:
        game = game.replace(rounds="stationary")
    fit_files, fit_modules = list(code.sources), b"".join(code.modules.values())
    policies, sweeps = build_policies(keys.policies, code)
    with blaming("[simulate]"):
        simulate = StudySimulateKeys(**keys.simulate or {})
        simulates = keys.simulate is not None or bool(policies)
        measured = measures(
            list(game._usual_measures() if simulate.measures is None else simulate.measures)
        )
        needed = measured_covariates(measured)
    with blaming("[fit]"):
        statistics = measures(keys.fit.statistics)
        needed += measured_covariates([*statistics, *getattr(estimator, "statistics", [])])
    with blaming("[regression]"):
        features = keys.regression.features if keys.regression else []
        needed += [name for feature in features for name in Feature.parse(feature).covariates]
    needed += game.covariates + [
        name for policy in policies.values() for name in policy.covariates()
    ]
    needed += [*keys.peers.covariates, *filter(None, [keys.peers.outcome])] if keys.peers else []
    with blaming("[plan]"):
        plan = None if keys.plan is None else PlanKeys.checked(keys.plan)
        for key in ("minimize", "maximize") if plan else ():
            weights = getattr(plan, key)
            plan = plan and plan.model_copy(
                update={key: dict(zip(measures(list(weights)), weights.values(), strict=True))}
            )
        needed += plan.covariates if plan else []
    with blaming("[estimate] test"):
        asked = {"test": (section or {}).get("test", [])}
        needed += tested_game(game, Estimator.checked(asked)).covariates
    whole, gaps = _read_data(keys.data, path.parent)

    def completed(part: Population) -> Population:
        # The game fills the gaps in its agents' state, and remembers which they were.
        spared = set(game.settable.difference(part.covariates))
        spared.update(set(game.state(part)) & set(part.changing) if gaps == "impute" else ())
        keys = set(map(name_key, spared))
        names = [name for name in (*needed, *part.positions) if name_key(name) not in keys]
        return part if gaps == "refuse" else part.complete(names, rule=gaps)

    survey, later = split(whole)
    survey = completed(survey)
    estimator = estimator or chosen(usual_method(game, survey))

    parameters = flattened(keys.parameters)
    stored = parameters.pop("posterior", keys.posterior)
    posterior = None
    if stored is not None:
        if estimator:
            raise InputError("[estimate] and `posterior` both supply the parameters. Remove one.")
        posterior = load_posterior(path.parent / str(stored))
        code.sources[path.parent / str(stored)] = posterior.draws.to_numpy().tobytes()
    with blaming("[model]"):
        given = posterior.draws if posterior else parameters
        game = game._suited(_takes_one_wave(survey, estimator, given))
        data = game.prepare(as_fitted(survey, posterior))
    # Code of the user's own may read any column.
    notify_notes(data.notes, None if code.sources or code.modules else [*needed, *data.positions])

    fit_files += [file for file in code.sources if file == getattr(estimator, "reference", None)]
    sources, modules = b"".join(code.sources.values()), b"".join(code.modules.values())

    return Study(
        name=name,
        keys=keys,
        text=_shown(text, table, settings),
        plan=plan,
        digest=_digest(table, table, sources + modules),
        fit_digest=_digest(table, _FIT_SECTIONS, b"".join(code.sources[k] for k in fit_files)),
        folder=path.parent,
        survey=survey,
        held_out=None if later is None else completed(later),
        gaps=gaps,
        data=data,
        game=game,
        parameters=parameters,
        posterior=posterior,
        estimator=estimator,
        fit_statistics=statistics,
        simulates=simulates,
        simulate=simulate,
        measures=measured,
        policies=policies,
        sweeps=sweeps,
        code_digest=hashlib.sha256(fit_modules).hexdigest(),
        _digests_in_version_1={
            CODE: hashlib.sha256(modules).hexdigest(),
            WHOLE_STUDY: _digest(table, table, sources),
            FIT: _digest(table, _FIT_SECTIONS, sources),
        },
    )


def _digest(table: dict[str, Any], sections: Iterable[str], files: bytes) -> str:
    content = json.dumps({k: table[k] for k in sections if k in table}, sort_keys=True, default=str)
    return hashlib.sha256(content.encode() + files).hexdigest()


def _shown(text: str, table: dict[str, Any], settings: Mapping[str, object]) -> str:
    """The study as outputs hold it. If it lists agents, it is written anew without them."""
    plan = table.get("plan", {})
    if (hidden := _without_ids(plan)) != plan:
        return json.dumps({**table, "plan": hidden}, indent=2, ensure_ascii=False, default=str)
    changes = (
        f"\n# --set {key}={json.dumps(value, default=str)}" for key, value in settings.items()
    )
    return text + "".join(changes)


def _without_ids(rules: dict[str, Any]) -> dict[str, Any]:
    hidden = {key: "withheld" for key in PERSONAL if not isinstance(rules.get(key, ""), str)}
    wishes: Any = as_list(rules.get("wishes", []))
    shown = list(map(_without_ids, wishes))
    return rules | hidden | ({"wishes": shown} if shown != wishes else {})


def _takes_one_wave(data: Population, estimator: Estimator | None, given: Iterable[str]) -> bool:
    """The standard structure follows the method, or else the parameters given, or the waves."""
    named = {name.partition(".")[0] for name in given}
    one_wave = len(data.waves) == 1
    if estimator:
        one_wave = one_wave or estimator.method == "exchange"
    elif named & {*PANEL_TERMS, *ONE_WAVE_TERMS}:
        one_wave = not named & set(PANEL_TERMS)
    return one_wave


def _estimator(
    section: Mapping[str, Any],
    usual: str,
    measures: Callable[[list[str]], Measures],
    code: UserCode,
) -> Estimator:
    options = dict(section)
    method = str(options.pop("method", usual))
    for key, leaves in (("fixed", ()), ("priors", ("mean", "sd"))):
        if key in options:
            options[key] = flattened(options[key], leaves)
    if isinstance(options.get("statistics"), list):
        options["statistics"] = measures(options["statistics"])
    if isinstance(options.get("reference"), str):
        options["reference"] = path = code.folder / options["reference"]
        code.sources[path] = load_posterior(path).draws.to_numpy().tobytes()
    return make_estimator(method, options)


def _read_data(section: Mapping[str, Any], folder: Path) -> tuple[Population, Gaps]:
    with blaming("[data]"):
        known = [*DataKeys.model_fields, *StudyDataKeys.model_fields]
        for key in section:
            if key not in known:
                raise InputError(f"unknown key '{key}'. {suggest(key, known)}")
        files = {key: value for key, value in section.items() if key in DataKeys.model_fields}
        keys = StudyDataKeys.checked(
            {key: value for key, value in section.items() if key not in files}
        )
        if keys.population and files:
            raise InputError(
                f"`population` is generated, so `{next(iter(files))}` has no use. Remove one."
            )
        if keys.population:
            return synthetic_population(**dict(keys.population)), "refuse"
        file_keys = DataKeys.checked(files)
        folder = resolve_path(folder, keys.folder)
    return read_population(file_keys, folder), keys.missing_covariates
