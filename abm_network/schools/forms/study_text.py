"""The study file that an import writes."""

import json

import pandas as pd

from abm_network.model.features import quoted
from abm_network.schools.forms.pupil_list import ANSWERED, PupilList
from abm_network.schools.forms.record import LINKS, Record
from abm_network.schools.forms.sheets import headed
from abm_network.schools.forms.vocabulary import OPTION, SENSITIVE, YEAR, names_feeders

_USUAL_CLASS = 28


def _text(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def study_text(listed: PupilList, pupils: pd.DataFrame, record: Record) -> str:
    """`listed` and `pupils` are of the last wave."""
    limits, has_apart = [wave.limit for wave in record.waves.values()], bool(record.written_apart)
    limit = max(filter(None, limits)) if all(limits) else None
    sex = [listed.sex] if listed.sex and pupils[listed.sex].nunique() > 1 else []
    unasked = (headed(listed.traits, kind) for kind in (SENSITIVE, OPTION, YEAR))
    sensitive = list(dict.fromkeys(name for names in unasked for name in names))
    traits = [
        name
        for name in listed.traits
        if name not in (*sex, *sensitive) and pupils[name].nunique() > 1
    ]
    wishes = {
        "keep_friends = 1": "everyone who named a friend is with one",
        "keep_admirers = 1": "everyone who was chosen is with someone who chose them",
        "keep_mutual = 1": "everyone with a returned friend is with one",
        **{f"balance = {_text(name)}": "" for name in sex},
        **({'apart = "apart.csv"': "those who would rather not be together"} if has_apart else {}),
        **{f"balance = {_text(name)}": "" for name in traits},
    }
    features = ["const", *(f"same({quoted(name)})" for name in sex)]
    classes = len(set(pupils[listed.setting]) - {""}) if listed.setting else 1
    room = f"nomination_limit = {limit}" if limit else "# nomination_limit = 5"
    lines = [
        'title = "Next year\'s classes"',
        "seed = 1",
        "",
        "# Made by `abm-network import`. It runs as it is, and a later import keeps your changes.",
        "[data]",
        'agents = "pupils.csv"',
    ]
    if any(wave.written[LINKS] for wave in record.waves.values()):
        lines += ['links = "links.csv"', f'answered = "{ANSWERED}"']
    if listed.setting:
        lines.append(f"present = {_text(listed.setting)}  # whoever has none is new to the school")
    lines.append(f"{room}  # the most friends that the form had room for")
    if listed.setting:
        lines.append(f"categorical = {_text(listed.setting)}")

    lines += ["", "[model]", 'structure = "school"']
    if classes > 1:
        lines.append(f"setting = {_text(listed.setting)}  # friends in other classes count too")
    lines.append(f"direct = {_text(features)}")

    lines += ["", "[plan]"]
    if listed.setting:
        last = f'{{ file = "pupils.csv", wave = "{len(limits)}" }}'
        roster = last if len(limits) > 1 else '"pupils.csv"'
        lines.append(f"roster = {roster}  # with any newcomers")
    lines.append('doubtful = "open.csv"  # the matches that are still to be checked')
    if listed.year:
        lines.append(f"within = {_text(listed.year)}  # nobody leaves their year")
    has_feeders = names_feeders(listed.setting or "")
    if has_feeders:
        lines.append(f"feeders = true  # {listed.setting} is where pupils come from, and no class")
    if classes == 1 or has_feeders:
        count = max(round(len(pupils) / _USUAL_CLASS), 2)
        lines.append(f"groups = {count}  # the number of classes, or a list of their names")
    lines.append(
        "# Rules must hold. To use one, remove its # and change it. Give pupils by name or id."
    )
    if classes > 1 and not has_feeders:
        lines.append(
            '# groups = ["5A", "5B", "5C"]  # the new classes, if they are not the old ones'
        )
    lines += [
        "# size = [26, 30]",
        '# apart = [["p001", "p002"]]',
        '# together = [["p003", "p004"]]',
        '# allowed = [{ where = { id = "p005" }, not_groups = ["5C"] }]',
        '# at_most = [{ where = { Behaviour = "High" }, count = 2 }]',
        '# never_alone = "Language"',
        "# max_clique = 2  # break up cliques",
    ]
    if classes > 1:
        lines.append(f"# balance = {_text(listed.setting)}  # mix the old classes evenly")
    lines += [
        '# pinned = "lists.csv"  # those whom you locked in staff.html',
        '# published = "lists.csv"  # once the lists are out, so that few pupils move',
        "",
        "# Wishes give way if they must. The first matters most. Reorder, remove or add as "
        "you like.",
        "# Check that the law lets you place pupils by each of these traits.",
        "wishes = [",
        *(f"  {{ {wish} }}," + (f"  # {why}" if why else "") for wish, why in wishes.items()),
        *(f"  # {{ balance = {_text(name)} }}," for name in sensitive),
        "]",
    ]
    return "\n".join(lines) + "\n"
