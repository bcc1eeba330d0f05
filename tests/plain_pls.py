"""A slow, plain PLS, and small data with every kind of unevenness."""

from itertools import combinations

import numpy as np

from natflow.methods.decomposition._pls_conditions import Condition


def uneven_conditions(rated):
    """Two lengths; one person absent, one flat at feature 1; nobody has feature 5 in the second.

    With ratings there are gaps, and one person has a second, shorter run.
    """
    rng, conditions = np.random.default_rng(0), []
    for people, length in (([0, 1, 2, 3, 4, 5], 30), ([0, 1, 2, 4, 5], 37)):
        response = rng.normal(size=(length, 7))
        series = [5 + response + rng.normal(size=(length, 7)) for _ in people]
        series[1][:, 1] = 2
        ratings = [response[:, 0] + rng.normal(size=length) for _ in people]
        ratings[0][3:9] = ratings[2][-2:] = np.nan
        if rated:
            people = [*people, 2]
            series.append(rng.normal(size=(21, 7)))
            ratings.append(rng.normal(size=21))
        conditions.append(Condition(series, np.array(people), ratings if rated else None))
    for series in conditions[1].series:
        series[4, 5] = np.nan
    return conditions


def _correlate(first, second):
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    with np.errstate(invalid="ignore"):
        return np.sum(first * second, 0) / np.sqrt(np.sum(first**2, 0) * np.sum(second**2, 0))


def plain_mean(condition, sample=None):
    """The mean correlation in a sample, which lists each person as often as they were drawn."""
    sample = np.unique(condition.people) if sample is None else sample
    runs = [np.flatnonzero(condition.people == person) for person in sample]
    runs = [own for own in runs if len(own)]
    rows, weights = [], []
    if condition.ratings is None:
        for (i,), (j,) in combinations(runs, 2):
            if i != j:
                rows.append(_correlate(condition.series[i], condition.series[j]))
                weights.append(1)
    else:
        for own in runs:
            for i in own:
                series, rated = condition.series[i], np.isfinite(condition.ratings[i])
                r = _correlate(series[rated], condition.ratings[i][rated, None])
                rows.append(np.where(np.isnan(series).any(axis=0), np.nan, r))
                weights.append(1 / len(own))
    return np.ma.average(np.ma.masked_invalid(rows), axis=0, weights=weights).filled(np.nan)
