"""The report's figures on a narrow screen."""

import numpy as np
import pandas as pd

import abm_network as an
from abm_network.viz.report.images import images_of


def test_on_a_phone_the_reports_figures_are_whole_and_can_be_read(tab, tmp_path):
    an.run_study("two-classes", tmp_path, settings={"simulate.replicates": 4})
    tab.page.set_viewport_size({"width": 375, "height": 740})
    tab.page.goto((tmp_path / "report.html").as_uri())
    sizes = "all => all.map(image => [image.width, image.naturalWidth])"
    shown, natural = np.transpose(tab.page.eval_on_selector_all("img", sizes))
    assert (12 * shown / natural > 10).all()  # type of 9 points is 12 pixels tall
    assert shown.max() < 375 == tab.page.evaluate("document.documentElement.scrollWidth")


def test_stacked_panels_get_the_labels_that_they_shared_and_lose_no_word():
    names = ["homophily(absdiff(pocket money))", "a share of $5 gifts among $10 gifts"]
    rows = pd.MultiIndex.from_product([["2", "3"], names], names=["wave", "statistic"])
    values = {"observed": 1.0, "mean": 0.0, "sd": 1.0, "q2.5": -2.0, "q97.5": 2.0}
    figure = an.plot_fit(pd.DataFrame(values, rows).reset_index())
    wide, _, narrow = images_of(figure)
    assert (wide.count(b"$10"), narrow.count(b"$10"), narrow.count(b"$5")) == (1, 2, 2)
    upper, lower = (panel.get_tightbbox() for panel in figure.axes)
    assert upper.y0 > lower.y1
    drawn = figure.get_tightbbox()
    assert all(figure.bbox_inches.contains(*corner) for corner in drawn.corners())
