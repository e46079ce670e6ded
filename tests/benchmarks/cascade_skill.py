"""The cascade's skill on real radar, beside RainFARM."""

import numpy as np

from tests.benchmarks.peers import rainfarm_like
from tests.helpers import reference
from tests.recipes import radar_samples
from tests.skill import smooth_input as smooth_skill
from tests.skill.cascade import ALL_RADARS, RADARS, SCORES, halves, recipe_without, score


def _row(radar, model, scores):
    *skill, mass = (scores[key] for key in SCORES)
    return radar, model, *(f"{value:.3f}" for value in skill), f"{mass:.0e}"


def skill():
    yield "Radar", "Model", "crps", "emd", "spectrum", "wet", "tail", "seams", "water"
    scorer = reference.scorer("score_downscaling")
    for name, radar in RADARS.items():
        training, truth = halves(name)
        for label, kernel in (("pysteps RainFARM", None), ("RainFARM, smoothed", "gaussian")):
            peer = rainfarm_like(truth, 16, 6, kernel_type=kernel)
            yield _row("" if kernel else radar, label, scorer.scores(peer.values, truth.values, 16))
        model = training.rain.fit_cascade(32)
        yield _row("", "fitted", score(truth, training.rain.fit_cascade(16)))
        for factor in (5, 10, 25, 31) if "hourly" in name else ():
            yield _row("", f"fitted, factor {factor}", score(truth, model, factor))


def _figures(truth, model, factor):
    scores = score(truth, model, factor)
    return [scores[key] for key in SCORES[:-1]]


def _text(figures):
    return [f"{value:.3f}" for value in figures]


def builtin():
    yield "Model", "Radar", "crps", "emd", "spectrum", "wet", "tail", "seams"
    for kind, model_for in (("Country left out", recipe_without), ("As shipped", lambda _: None)):
        rows = []
        for name, (radar, factor) in ALL_RADARS.items():
            rows.append(_figures(halves(name)[1], model_for(name), factor))
            yield kind if len(rows) == 1 else "", radar, *_text(rows[-1])
        yield "", "**median**", *_text(np.median(rows, axis=0))
    yield "Target, left out", "median", "0.53", "0.44", "1.8", "0.025", "0.08", "0.05"


def little_data():
    """Compare with the built-in model, by the median and by the worst of the seven files."""
    yield "Fitted on", "Change", "crps", "emd", "spectrum", "wet", "tail", "seams"
    changes = {"The earlier half": [], "Two frames of 6 x 6 cells": []}
    for name, (_, factor) in ALL_RADARS.items():
        training, truth = halves(name)
        rain = training[-2:].fillna(0).rain.coarsen_mass(factor).values.sum(axis=0)
        windows = np.lib.stride_tricks.sliding_window_view(rain, np.minimum(rain.shape, 6))
        top, left = factor * np.argwhere((sums := windows.sum(axis=(2, 3))) == sums.max())[0]
        small = training[-2:, top : top + 6 * factor, left : left + 6 * factor]
        # Two frames far apart would be read as long steps.
        seconds = radar_samples.RADARS[name].seconds
        small = small.rain.declare(interval=f"{seconds}s", stamp="end")
        before = np.array(_figures(truth, None, factor))
        for rows, sample in zip(changes.values(), (training, small), strict=True):
            rows.append(_figures(truth, sample.rain.fit_cascade(factor), factor) - before)
    for label, rows in changes.items():
        yield label, "median", *(f"{value:+.3f}" for value in np.median(rows, axis=0))
        yield "", "worst", *(f"{value:+.3f}" for value in np.max(rows, axis=0))


def smooth_input():
    labels = [label for label, _ in smooth_skill.RADARS.values()]
    yield "Input", *(f"{label}, {what}" for label in labels for what in ("extreme", "wet area"))
    for label, (method, is_smooth) in {
        "Coarsened radar": ("observed", False),
        "Smoothed": ("raw", False),
        '… after `method="none"`': ("none", False),
        '… after `method="sequential"`': ("sequential", False),
        "… and with `smooth_input=True`": ("sequential", True),
    }.items():
        rows = [
            smooth_skill.ratios(name, method, smooth_input=is_smooth)
            for name in smooth_skill.RADARS
        ]
        yield label, *(f"{value:.2f}" for row in rows for value in row)
