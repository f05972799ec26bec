"""Write the synthetic class list and form answers that come with the study `year-group`.

python estimation/form.py --out scenarios/year-group

Every name is invented. The answers are the study's friendships, as children might type them.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import abm_network as an

FORENAMES = {
    "girl": """Ada Adaeze Agnes Anika Beatrice:Bea Bronwen Camille Carys Cecilia Clara Cordelia
    Daria Delphine Dorothy:Dot Elodie Esme Fern Francesca:Fran Gabriella:Gabby Gwen
    Hannah Hazel Helena Inès Iris Jasmine:Jas Josephine:Josie Juniper Keira Lakshmi
    Leonie Lucía Madeleine:Maddie Margaret:Maggie Marisol Nadia Naomi Odette
    Penelope:Penny Petra Rebecca:Becky Renée Rowan Sana Stephanie:Steph Tamsin
    Thandiwe Ursula Victoria:Vicky Wanda Yasmin Yuki""",
    "boy": """Adrian Alaric Andrew:Andy Anthony:Tony Bartosz Bruno Caleb Cedric
    Christopher:Chris Cormac Darius Dominic:Dom Eamon Elliot Emeka Felix Gareth
    Gregory:Greg Hamza Hector Idris Ignatius Jasper Joaquín Jonah Kenji Kofi Lachlan
    Lorenzo Malik Marcus Matthew:Matt Milo Nicholas:Nick Omar Otto Patrick:Pat Quentin
    Rafael:Rafa Robert:Robbie Rupert Silas Søren Tariq Timothy:Tim Ulrich Vikram
    Vincent:Vince Wesley:Wes Xavier Yannick""",
}
STARTS = "Ash Brad Cold Dun Elder Fair Green Hart Kings Lang Mar Nor Pen Red Stan Thorn Wood"
ENDS = "bourne by combe dale field ford hurst ley mere stead ton wick"
CLASSES = {"A": "5 Heron", "B": "5 Kestrel", "C": "5 Puffin", "D": "5 Wren"}
ROOM, UNSURE = 4, ["idk", "none", "don't know"]


def pupil_list(agents, rng):
    count, forms = len(agents), {}
    for sex, text in FORENAMES.items():
        members = np.flatnonzero(agents["sex"] == sex)
        forms |= zip(members, np.resize(rng.permutation(text.split()), len(members)), strict=True)
    surnames = rng.permutation([start + end for start in STARTS.split() for end in ENDS.split()])[
        :count
    ]
    return pd.DataFrame(
        {
            "Surname": surnames,
            "Forename": [forms[k].split(":")[0] for k in range(count)],
            "Class": agents["class"].map(CLASSES).to_numpy(),
            "Gender": agents["sex"].map({"girl": "F", "boy": "M"}).to_numpy(),
            "SEN": np.where(rng.random(count) < 0.15, "Y", ""),
            "Maths": pd.qcut(agents["score"], 3, ["below", "at", "above"]).to_numpy(),
            "synthetic": "synthetic",
            "short": [forms[k].split(":")[-1] for k in range(count)],
        }
    )


def typed(pupil, own_class, rng):
    name = pupil["short" if rng.random() < 0.6 else "Forename"]
    if len(name) > 4 and rng.random() < 0.1:
        name = name[: (k := rng.integers(1, len(name)))] + name[k + 1 :]
    endings = ["", " " + pupil["Surname"][0], " " + pupil["Surname"]]
    name += rng.choice(endings, p=[0.55, 0.2, 0.25])
    if pupil["Class"] != own_class and " " not in name and rng.random() < 0.4:
        name += " in " + pupil["Class"].split()[1]
    return name.lower() if rng.random() < 0.3 else name


def made(seed=1):
    """The list, the answers, and by row and column the number of the pupil who was meant."""
    data, rng = an.load_study("year-group").survey, np.random.default_rng(seed)
    pupils, rows, meant = pupil_list(data.agents, rng), [], {}
    records, avoiding = pupils.to_dict("records"), "Is there anyone you would rather not be with?"
    for number in np.flatnonzero(rng.random(len(pupils)) < 0.95):
        own, friends = records[number], rng.permutation(np.flatnonzero(data.matrix()[number]))
        named = {f"Friend {k + 1}": friend for k, friend in enumerate(friends[:ROOM])}
        if rng.random() < 0.1:
            others = np.flatnonzero(
                (pupils["Class"] == own["Class"]) & (data.matrix()[number] == 0)
            )
            named[avoiding] = rng.choice(others[others != number])
        row = {
            "Timestamp": pd.Timestamp("2026-06-15 09:00") + pd.Timedelta(seconds=47 * len(rows)),
            "Your name": f"{own['Forename']} {own['Surname']}",
            "Your class": own["Class"],
            **{
                f"Friend {k + 1}": str(rng.choice(UNSURE)) * int(k == len(friends))
                for k in range(ROOM)
            },
            avoiding: "",
        }
        rows.append(
            row | {column: typed(records[k], own["Class"], rng) for column, k in named.items()}
        )
        meant |= {(len(rows) + 1, column): int(k) for column, k in named.items()}
    return pupils.drop(columns="short"), pd.DataFrame(rows), meant


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/form"))
    (out := parser.parse_args().out).mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", an.Notice)
    pupils, answers, _ = made()
    pupils.to_csv(out / "synthetic-list.csv", index=False, encoding="utf-8-sig")
    answers.to_csv(out / "synthetic-answers.csv", index=False, encoding="utf-8-sig")
    print(f"Wrote a synthetic list and {len(answers)} answers to {out}.")


if __name__ == "__main__":
    main()
