"""The paper's two figures of the forward model, from a run's stored illustration arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from msctbench.checks import Array
from msctbench.report.figures.style import log_scale


def physics(arrays: Mapping[str, Array], materials: Sequence[str]) -> Figure:
    """Attenuation, incident spectrum, detector response and effective spectra."""
    figure, kev = Figure(figsize=(9, 6.4)), arrays["energies_kev"]
    margins = {
        "left": 0.08,
        "right": 0.98,
        "bottom": 0.08,
        "top": 0.95,
        "hspace": 0.35,
        "wspace": 0.22,
    }
    (attenuation, incident), (response, effective) = figure.subplots(2, 2, gridspec_kw=margins)
    shown = kev >= 10
    attenuation.plot(kev[shown], 10 * arrays["attenuation"][shown], label=list(materials))
    attenuation.set(title="Attenuation", ylabel="cm²/g")
    log_scale(attenuation.yaxis)
    per_kev = 1 / np.gradient(kev)
    incident.plot(kev, (arrays["incident"] * per_kev).T)
    incident.set(title="Incident spectrum", ylabel="photons a ray and keV")
    if "response" in arrays:
        for energy in (40, 60, 80, 100, 120):
            column = arrays["response"][:, np.abs(kev - energy).argmin()]
            response.plot(np.arange(1, len(column) + 1), column, label=f"{energy} keV photons")
        response.set(title="Detector response", ylabel="pulses a photon and keV")
    else:
        response.plot(kev, kev, label="integrating")
        response.set(title="Detector response", ylabel="signal a photon (keV)")
    bins = [f"bin {b + 1}" for b in range(len(arrays["spectra"]))]
    effective.plot(kev, (arrays["spectra"] * per_kev).T, label=bins)
    effective.set(title="Effective spectra", ylabel="counts a ray and keV")
    for panel in (attenuation, incident, response, effective):
        pulses = panel is response and "response" in arrays
        panel.set(xlabel="pulse height (keV)" if pulses else "energy (keV)", xlim=(0, kev[-1]))
        if panel is not incident:
            panel.legend(fontsize=8)
    return figure


def forward_model(arrays: Mapping[str, Array], truth: Array, materials: Sequence[str]) -> Figure:
    """From material images to counts, stage by stage."""
    kev, z = arrays["energies_kev"], arrays["line_integrals"]
    used = np.flatnonzero(arrays["spectra"].any(axis=0))
    picks = used[(np.array([0.15, 0.35, 0.6, 0.9]) * (len(used) - 1)).astype(int)]
    exponents = np.einsum("em,mvd->evd", arrays["attenuation"][picks], z)
    energies = [f"{kev[e]:g} keV" for e in picks]
    stages = (
        ("material images X", "A", truth, materials),
        ("material sinograms", "M", z, materials),
        (f"energy sinograms (4 of {len(kev)})", "exp(−·)", exponents, energies),
        (f"transmission (4 of {len(kev)})", "S", np.exp(-exponents), energies),
        (
            "noisy counts Y",
            "",
            arrays["counts"],
            [f"bin {b + 1}" for b in range(len(arrays["counts"]))],
        ),
    )
    figure, rows = Figure(figsize=(11, 6.6)), max(len(stage[2]) for stage in stages)
    step = 0.92 / rows
    for column, (title, operator, images, labels) in enumerate(stages):
        centre = 0.1 + 0.2 * column
        figure.text(centre, 0.965, title, ha="center", fontsize=10)
        shared: Any = {"vmin": 0, "vmax": images.max()} if column in (2, 3) else {}
        for row, (image, label) in enumerate(zip(images, labels, strict=True)):
            top, side = 0.48 + step * (len(images) / 2 - row), 0.94 * step
            panel = figure.add_axes(
                (centre - 0.3 * side, top - side, 0.6 * side, side), xticks=[], yticks=[]
            )
            panel.imshow(image, cmap="gray", aspect="auto", interpolation="antialiased", **shared)
            panel.set_ylabel(label, fontsize=8)
            panel.spines[:].set_visible(True)
        if operator:
            figure.text(
                centre + 0.093, 0.48, f"{operator}\n⟶", ha="center", va="center", fontsize=13
            )
    return figure
