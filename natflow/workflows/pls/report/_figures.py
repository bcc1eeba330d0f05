"""Figures of latent variables."""

import textwrap

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pandas import DataFrame

from natflow.report._style import BLUE, GREY, INK, RED, new_figure


def lv_figure(lvs: DataFrame) -> Figure:
    """Draw each LV's singular value against chance, and its agreement between halves."""
    figure = new_figure(2.7)
    strength, agreement = figure.subplots(1, 2, sharex=True)
    bars = strength.bar(lvs["lv"], lvs["singular_value"], 0.7, color=BLUE)
    if len(lvs) <= 8:
        tops = np.maximum(lvs["singular_value"], lvs["null_95"])
        for bar, top, share in zip(bars, tops, lvs["explained"], strict=True):
            place = (bar.get_center()[0], top)
            strength.annotate(
                f"{share:.1%}", place, (0, 3), textcoords="offset points", ha="center"
            )
    edges = lvs["lv"] - 0.42, lvs["lv"] + 0.42
    strength.hlines(lvs["null_95"], *edges, color=RED, label="95th percentile of the null")
    strength.margins(y=0.35)
    strength.legend(loc="upper right")
    strength.set(title="Strength and explained share", xlabel="LV", ylabel="singular value")

    agreement.axhline(0, color=GREY, linewidth=0.8)
    agreement.vlines(lvs["lv"], lvs["split_half_5"], lvs["split_half"], color=BLUE)
    agreement.plot(lvs["lv"], lvs["split_half"], "o", color=BLUE)
    agreement.set(
        title="Agreement between halves of the subjects",
        xlabel="LV",
        ylabel="cosine of the brain patterns",
    )
    agreement.set_ylim(top=1.05)
    agreement.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def score_figure(scores: DataFrame, lv: int) -> Figure:
    """Draw one LV's design scores with their bootstrap intervals."""
    crowded = len(scores) > 8
    figure = new_figure(3.2 if crowded else 2.3)
    axes = figure.subplots()
    places = np.arange(len(scores))
    axes.bar(places, scores["score"], 0.6, color=[RED if s > 0 else BLUE for s in scores["score"]])
    middle, reach = (scores["high"] + scores["low"]) / 2, (scores["high"] - scores["low"]) / 2
    axes.errorbar(places, middle, reach, fmt="none", ecolor=INK, capsize=3, linewidth=1)
    axes.axhline(0, color=GREY, linewidth=0.8)
    names = [name if len(name) <= 32 else name[:31] + "…" for name in scores["condition"]]
    if crowded:
        axes.set_xticks(places, names, rotation=45, ha="right")
    else:
        axes.set_xticks(places, [textwrap.fill(name, 16) for name in names])
    margin = 0.5 + max(6 - len(scores), 0) / 2
    axes.set(title=f"LV {lv}", ylabel="design score", xlim=(-margin, len(scores) - 1 + margin))
    return figure
