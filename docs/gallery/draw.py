"""Draw the gallery's pictures: python docs/gallery/draw.py"""

from pathlib import Path

import networkx as nx
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image

import abm_network as an

# For each study: what colours the agents, and the title and the changes of the second panel.
STUDIES = {
    "connections": (None, "cheap links", {"direct.const": -1.0}),
    "friends-of-friends": (None, "strangers only", {"meeting.logit_search": -10.0}),
    "biased-matching": ("type", "unbiased meetings", {"meeting.log_bias": 0.0}),
    "culture": ("culture", "few traits", {"culture.traits": 2}),
    "balance": (None, "no pull towards balance", {"balance.weight": 0.0}),
}


def draw(panel, data, colour):
    graph = nx.DiGraph(data.matrix())
    kinds = pd.factorize(data.covariate(colour))[0] if colour else [0] * len(graph)
    plain = graph.to_undirected()
    places = nx.spring_layout(plain, seed=1, k=1.6 / len(graph) ** 0.5)
    nx.draw_networkx_edges(plain, places, ax=panel, edge_color="#9ca3af", width=0.7)
    sizes = [25 + 9 * degree for _, degree in graph.in_degree]
    colours = [colormaps["tab20"](2 * kind % 20 + kind // 10 % 2) for kind in kinds]
    nx.draw_networkx_nodes(
        graph, places, ax=panel, node_size=sizes, node_color=colours, edgecolors="white"
    )
    panel.set_axis_off()


def save(figure, name):
    figure.savefig(file := Path(__file__).with_name(f"{name}.png"), dpi=100)
    Image.open(file).convert("RGB").quantize(48).save(file, optimize=True)


for name, (colour, title, changes) in STUDIES.items():
    study, figure = an.load_study(name), Figure((7, 3.2), layout="constrained")
    for panel, heading, values in zip(
        figure.subplots(1, 2), ("as in the study", title), ({}, changes), strict=True
    ):
        later = an.add_wave(
            study.data.only(None), study.game, {**study.parameters, **values}, seed=1
        )
        draw(panel, later.at_waves(1), colour)
        panel.set_title(f"{heading.capitalize()} (synthetic)", fontsize=10)
    save(figure, name)

phases = an.run_study("adaptive-epidemic").results
save(an.plot_sweep(phases, measures=["mean(infected)"]), "adaptive-epidemic")
