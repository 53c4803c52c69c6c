"""The torso's wall and skeleton. The numbers are a drawing of a standard adult, in mm."""

import numpy as np

from msctbench.checks import Array
from msctbench.simulation.torso.body import OUTER_MUSCLE_MM
from msctbench.simulation.torso.section import Section, Shape

VERTEBRA_MM = 26.0  # from one to the next
_DISC_MM = 5.0
_RIB_LAYER_MM = 10.0
_CORTEX_MM = 1.5
_SKIN_MM = 1.6


def spine_mm(z_mm: float) -> tuple[float, float]:
    """The y of the vertebral body's centre, and its radius."""
    heights = (-230, -180, -120, -50, 40, 120, 180)
    y_mm = np.interp(z_mm, heights, (-22, -24, -33, -45, -53, -54, -46))
    return float(y_mm), float(np.interp(z_mm, (-200, -50, 180), (19.5, 17, 12.5)))


def paint_wall(section: Section) -> None:
    """Skin, fat and the sheets of muscle. The cavity is left full of fat."""
    body, wall_mm, around = section.body, section.wall_mm, section.around
    chest = np.interp(section.z, (-20, 110), (0, 1))
    belly = np.interp(section.z, (-150, -60), (1, 0))
    back_mm = _bump(around, 0.02, 0.46) * (11 + 13 * chest)
    flank_mm = _bump(around, 0.22, 0.62) * (OUTER_MUSCLE_MM - 12) * (0.5 + chest)
    pectoral_mm = _bump(around, 0.62, 0.99) * 24 * chest
    oblique_mm = _bump(around, 0.4, 0.88) * 8 * (1 - chest)
    sheets_mm = [body.muscularity * mm for mm in (back_mm, flank_mm, pectoral_mm, oblique_mm)]
    muscle_mm = _RIB_LAYER_MM + 2 + sum(sheets_mm)
    fat_mm = body.fat_mm * (0.75 + 0.25 * belly - 0.2 * np.cos(2 * np.pi * around) * (1 - belly))
    spine_y_mm, radius_mm = spine_mm(section.z)
    back_y_mm = spine_y_mm - radius_mm - 52 - 0.5 * body.fat_mm
    padded_mm = np.maximum(muscle_mm, _RIB_LAYER_MM + 6 + 10 * chest * _bump(around, 0.3, 0.95))
    outlines = [Shape((slice(None), slice(None)), wall_mm - padded_mm - fat_mm)]
    breasts = []
    for side in (-1, 1):
        outlines += section.ellipsoid((side * 34, back_y_mm + 30), (62, 32), side * 8)
        if body.breast_mm:
            radii_mm = (62, body.breast_mm + 10, 62)
            centre_mm = (side * 88, section.front_mm - 10 + 0.6 * body.fat_mm, 50)
            breasts += section.ellipsoid(centre_mm, radii_mm, -side * 30)
    outline = section.merged(outlines + breasts, 3.0)
    section.paint("skin", outline)
    section.paint("fat", outline, -_SKIN_MM)
    section.paint("gland", breasts, -9, (section.patches > 0) & (wall_mm > muscle_mm + 3))

    section.fill("muscle", (wall_mm > 0) & (wall_mm < _RIB_LAYER_MM - 3))
    inner_mm = np.full(wall_mm.shape, _RIB_LAYER_MM)
    for sheet_mm in sheets_mm[::-1]:  # a plane of fat parts each from the next
        section.fill("muscle", (wall_mm > inner_mm + 1.2) & (wall_mm < inner_mm + sheet_mm))
        inner_mm += sheet_mm
    rectus_mm = 13 * body.muscularity * (1 - chest) * _bump(around, 0.86, 0.995)
    section.fill("muscle", (wall_mm > 0) & (wall_mm < 4 + rectus_mm) & (rectus_mm > 0))


def paint_skeleton(section: Section) -> None:
    """With the muscles along the spine, which push into the cavity."""
    _paint_back_muscles(section)
    _paint_ribs(section)
    _paint_vertebra(section)
    if 5 < section.z < 175:
        half_width_mm = np.interp(section.z, (5, 30, 120, 160), (6, 15, 14, 24))
        _paint_bone(section, section.ellipsoid((0, section.front_mm + 6), (half_width_mm, 6.5)))
    if section.z > 65:
        _paint_scapulae(section)


def _bump(around: Array, start: float, end: float) -> Array:
    """1 half-way between two places on the wall, falling to 0 at both."""
    return np.maximum(1 - ((2 * around - start - end) / (end - start)) ** 2, 0)


def _paint_bone(section: Section, shapes: list[Shape], inside: str = "spongiosa") -> None:
    section.paint("cortex", shapes)
    section.paint(inside, shapes, -_CORTEX_MM)


def _paint_back_muscles(section: Section) -> None:
    y_mm, radius_mm = spine_mm(section.z)
    lumbar = float(np.interp(section.z, (-170, -30), (1, 0)))
    bulk = float(np.sqrt(section.body.muscularity))
    behind = section.holds("fat", "muscle")
    for side in (-1, 1):
        centre_mm = (side * (27 + 6 * lumbar), y_mm - radius_mm - 31 + 6 * lumbar)
        radii_mm = (bulk * (29 + 2 * lumbar), bulk * (17 + 5 * lumbar))
        erector = section.ellipsoid(centre_mm, radii_mm, side * 8)
        section.paint("fat", erector, 1.2, behind)
        section.paint("muscle", erector, within=behind)
        if lumbar > 0.3:
            psoas_mm = 17 * bulk * lumbar
            centre_mm = (side * (1.2 * radius_mm + 0.85 * psoas_mm), y_mm - 5)
            psoas = section.ellipsoid(centre_mm, (0.85 * psoas_mm, 1.15 * psoas_mm), side * 15)
            quadratus = section.ellipsoid((side * 62, y_mm - 31), (24, 8 * lumbar), side * 20)
            section.paint("muscle", psoas + quadratus)


def _paint_ribs(section: Section) -> None:
    """Twelve hoops in the wall, which fall towards the front and turn to cartilage there."""
    around = section.around
    fall_mm = 190 * np.minimum(around, 0.8) - 60 * np.maximum(around - 0.8, 0)
    from_top = (235 + section.body.rib_shift_mm - section.z - fall_mm) / VERTEBRA_MM
    number = np.rint(from_top)
    along = (from_top - number) * VERTEBRA_MM / 5.0
    ratio = np.hypot(along, (section.wall_mm - 4.5) / 4.2)
    bony_end = np.interp(number, (0, 6, 9, 11), (0.86, 0.78, 0.66, 0.36))
    end = np.interp(number, (6, 9, 11), (0.97, 0.8, 0.36))
    hoop = (ratio < 1) & (number < 12) & (around > 0.04)
    section.fill("cartilage", hoop & (around < end))
    section.fill("cortex", hoop & (around < bony_end))
    section.fill("spongiosa", hoop & (around < bony_end - 0.005) & (ratio < 0.62))


def _paint_vertebra(section: Section) -> None:
    y_mm, radius_mm = spine_mm(section.z)
    from_middle_mm = abs((section.z + VERTEBRA_MM / 2) % VERTEBRA_MM - VERTEBRA_MM / 2)
    lumbar = np.interp(section.z, (-140, -40), (1, 0))
    canal_y_mm = y_mm - radius_mm - 6.5
    arch = section.ellipsoid((0, canal_y_mm - 0.5), (14.5 + 2 * lumbar, 13))
    if from_middle_mm < 9:
        arch += section.ellipsoid((0, canal_y_mm - 20), (3.6, 14))
    if from_middle_mm < 7:
        for side in (-1, 1):
            centre_mm = (side * (20 + 5 * lumbar), canal_y_mm - 8 + 5 * lumbar)
            arch += section.ellipsoid(centre_mm, (14, 4.5 - lumbar), -side * (32 - 20 * lumbar))
    _paint_bone(section, section.merged(arch, 1.2))
    waist = 0.95 + 0.07 * (2 * from_middle_mm / VERTEBRA_MM) ** 2
    centrum = section.ellipsoid(
        (0, y_mm), ((1.08 + 0.14 * lumbar) * waist * radius_mm, waist * radius_mm)
    )
    if from_middle_mm > (VERTEBRA_MM - _DISC_MM) / 2:
        section.paint("cartilage", centrum)
    else:
        _paint_bone(section, centrum, "vertebra")
    canal = section.ellipsoid((0, canal_y_mm), (8.5 + 2 * lumbar, 7.5))
    section.paint("cortex", canal, _CORTEX_MM)
    section.paint("fluid", canal)
    section.paint("cord", canal, -3)


def _paint_scapulae(section: Section) -> None:
    """Blades between the muscles of the back, thick at their outer edge."""
    start = np.interp(section.z, (65, 150), (0.29, 0.17))
    along = (section.around - start) / (0.37 - start)
    half_mm = 1.7 + 4 * np.exp(-(((along - 0.9) / 0.14) ** 2)) + np.exp(-((along / 0.1) ** 2))
    half_mm *= np.sqrt(np.clip(12 * along * (1 - along), 0, 1))
    middle_mm = _RIB_LAYER_MM + section.body.muscularity * (6 + 9 * np.clip(along, 0, 1))
    outside_mm = np.abs(section.wall_mm - middle_mm) - half_mm
    _paint_bone(section, [Shape((slice(None), slice(None)), outside_mm)])
