"""What fills the torso's cavity. The numbers are a drawing of a standard adult, in mm."""

import numpy as np

from msctbench.checks import Array
from msctbench.simulation.torso.frame import spine_mm
from msctbench.simulation.torso.section import Section, Shape

# Each point is x, y, z and the radius.
# fmt: off
_AORTA = ((6, 36, 58, 14), (-8, 38, 88, 16), (-8, 34, 115, 15.5), (0, 20, 134, 14),
          (14, -6, 139, 13), (23, -30, 128, 12.5), (27, -42, 100, 12), (25, -39, 40, 11.5),
          (13, -19, -45, 11), (9, -4, -120, 9.5), (7, 6, -185, 8.5), (7, 8, -240, 8))
_PULMONARY_ARTERY = (((20, 64, 55, 13), (27, 48, 88, 13.5), (24, 16, 102, 12.5), (46, -16, 104, 9),
                      (62, -30, 80, 5)),
                     ((24, 16, 102, 11), (-4, 6, 98, 10), (-42, -2, 96, 8), (-60, -16, 76, 5)))
_SUPERIOR_VENA_CAVA = ((-34, 26, 55, 11), (-33, 22, 105, 10), (-27, 22, 190, 9))
_INFERIOR_VENA_CAVA = ((-30, 14, 20, 12), (-28, -6, -10, 12), (-27, -4, -70, 11.5),
                       (-23, 2, -130, 11), (-19, 6, -240, 10))
_AIRWAYS = (((-4, -6, 190, 8.5), (-5, -12, 118, 8.5), (-32, -18, 98, 6), (-48, -22, 70, 3)),
            ((-5, -12, 118, 7), (28, -18, 90, 5.5), (50, -24, 72, 3)))
_OESOPHAGUS = ((4, -22, 190, 6), (4, -29, 110, 6), (3, -26, 40, 6.5), (16, 2, -20, 7),
               (36, 14, -35, 8))
_ARTERIES = (((-4, 28, 138, 6), (-16, 14, 190, 5)), ((6, 12, 142, 4), (12, 10, 190, 3.5)),
             ((15, -6, 144, 5), (24, -6, 190, 4.5)),
             ((9, 0, -105, 4), (8, 24, -120, 3.5), (6, 34, -200, 2.5)),
             ((9, -4, -126, 3), (52, -24, -122, 2.5)), ((9, -4, -128, 3), (-20, -12, -130, 2.5),
                                                       (-52, -24, -136, 2.5)))
_VEINS = (((-8, 38, -200, 4), (-8, 30, -112, 6), (-35, 22, -78, 6)),
          ((-8, 28, -110, 4), (40, 6, -98, 4), (82, -24, -70, 3.5)),
          ((-22, 4, -124, 4), (10, 12, -124, 4), (52, -20, -120, 4)),
          ((-8, -33, 110, 3.5), (-8, -31, -20, 3)))
_PANCREAS = ((-24, 26, -140, 14), (-10, 40, -112, 10), (14, 38, -102, 10), (48, 18, -96, 11),
             (80, -10, -84, 8))
_COLON = ((-92, 4, -240, 19), (-96, 14, -175, 20), (-70, 52, -150, 18), (-20, 72, -158, 16),
          (40, 70, -140, 16), (92, 42, -100, 17), (108, 4, -108, 14), (102, -16, -170, 12),
          (96, -14, -240, 11))
_DUODENUM = ((30, 52, -80, 15), (-12, 62, -102, 12), (-44, 34, -116, 10), (-46, 20, -155, 10),
             (10, 24, -162, 8))
# fmt: on
_GUT_WALL_MM = 2.5
_GASSY_LOOP_MM = 11.0  # the radius from which a loop holds gas
_DIAPHRAGM_MM = 3.0


def paint_organs(section: Section) -> None:
    cavity = section.wall_mm < 0
    above_mm = section.z - _diaphragm_mm(section)
    chest = cavity & (above_mm > 0)
    belly = (section.wall_mm < -1.5) & (above_mm < -_DIAPHRAGM_MM)
    section.fill("muscle", cavity & (above_mm > -_DIAPHRAGM_MM) & ~chest)
    if chest.any():
        _paint_lungs(section, chest)
        _paint_heart(section, chest & (section.wall_mm < -2))
    if belly.any():
        _paint_belly(section, belly)
    _paint_vessels(section, cavity)


def _diaphragm_mm(section: Section) -> Array:
    """Its height: two domes, which fall to the wall, and furthest at the back."""
    x, y = section.x, section.y
    right = 14 - 62 * (((x + 52) / 84) ** 2 + ((y - 18) / 92) ** 2) ** 1.4
    left = 0 - 62 * (((x - 52) / 84) ** 2 + ((y - 14) / 92) ** 2) ** 1.4
    centre = -2 - 62 * (((x - 5) / 75) ** 2 + ((y - 50) / 70) ** 2) ** 1.4  # under the heart
    recess = np.interp(section.around, (0.25, 0.9), (-78, -22))
    return np.max([right, left, centre, recess], axis=0) + section.body.breath_mm


def _chambers(section: Section) -> dict[str, list[Shape]]:
    def chamber(centre_mm: tuple[int, ...], radii_mm: tuple[int, ...], turn: int) -> list[Shape]:
        middle_mm = np.array([12, 45, 45])
        size = section.body.heart
        centre = middle_mm + size * (np.array(centre_mm) - middle_mm)
        return section.ellipsoid(centre.tolist(), [size * r for r in radii_mm], turn)

    return {
        "right_atrium": chamber((-30, 34, 32), (25, 30, 42), 0),
        "left_atrium": chamber((8, -1, 52), (36, 21, 34), -5),
        "right_ventricle": chamber((14, 66, 24), (48, 28, 48), 28),
        "left_ventricle": chamber((46, 40, 24), (53, 36, 44), 48),
    }


def _paint_lungs(section: Section, chest: Array) -> None:
    body = section.body
    section.fill("lung", chest)
    section.paint(
        "lung_vessel",
        section.tube(*section.near(body.lung_vessels)),
        within=chest & (section.wall_mm < -5),
    )
    if body.diseased:  # fluid collects at the back
        right_mm, left_mm = body.effusion_mm
        depth_mm = np.where(section.x < 0, right_mm, left_mm)
        surface_mm = -85 + depth_mm + 14 * np.exp(np.minimum(section.wall_mm, 0) / 14)
        section.fill("fluid", chest & (section.y < surface_mm))
    y_mm, radius_mm = spine_mm(section.z)
    middle = [
        *(shape for shapes in _chambers(section).values() for shape in shapes),
        *section.tube(_AORTA, _SUPERIOR_VENA_CAVA, _INFERIOR_VENA_CAVA, _PULMONARY_ARTERY[0][:3]),
        *section.ellipsoid((0, y_mm - 10), (radius_mm + 1, radius_mm + 12)),
        *section.ellipsoid((2, -12), (17, 32)),
        *section.ellipsoid((-4, 20, 40), (30, 36, 70)),
        *section.ellipsoid((6, section.front_mm - 20), (2 + body.inner_fat_mm, 34)),
        *section.ellipsoid((-2, 8, 135), (32, 46, 75)),
    ]
    section.paint("fat", section.merged(middle, 2.5), body.inner_fat_mm / 3, chest)


def _paint_heart(section: Section, room: Array) -> None:
    walls_mm = {"right_atrium": 2, "left_atrium": 2, "right_ventricle": 3.5, "left_ventricle": 11}
    for name, shapes in _chambers(section).items():
        section.paint("myocardium", shapes, within=room)
        section.paint(name, shapes, -walls_mm[name], room)
        if name.endswith("ventricle"):  # trabeculae and papillary muscles
            section.paint("myocardium", shapes, -walls_mm[name], room & (section.patches > 1.1))
            section.paint(name, shapes, -walls_mm[name] - 6, room)


def _paint_belly(section: Section, belly: Array) -> None:
    body = section.body
    gap_mm = body.inner_fat_mm

    def paint(part: str, shapes: list[Shape]) -> None:
        """With fat around it, which leaves its impression in what was there before."""
        section.paint("fat", shapes, gap_mm, belly)
        section.paint(part, shapes, within=belly)

    def paint_gut(contents: str, shapes: list[Shape], gas: Array | None) -> None:
        paint("gut_wall", shapes)
        section.paint(contents, shapes, -_GUT_WALL_MM, belly)
        if gas is not None:
            section.paint("air", shapes, -_GUT_WALL_MM, belly & gas)

    for loop in section.near(body.small_bowel):
        (_, y_mm, _, radius_mm) = loop[1]
        gas = section.y > y_mm + 4 if radius_mm > _GASSY_LOOP_MM else None
        paint_gut("chyme", section.tube(loop), gas)
    lobes = [
        *section.ellipsoid((-84, 2, -42), np.multiply((68, 92, 108), body.liver).tolist()),
        *section.ellipsoid((-22, 52, -28), np.multiply((82, 44, 58), body.liver).tolist(), 8),
    ]
    paint("liver", section.merged(lobes, 4.0))
    section.paint(
        "vein", section.tube(*section.near(body.liver_veins)), within=section.holds("liver")
    )
    paint("spleen", section.ellipsoid((96, -42, -54), [body.spleen * r for r in (62, 30, 58)], 48))
    paint_gut("faeces", section.tube(_COLON), section.patches > 0.9)
    stomach = section.ellipsoid((56, 22, -42), [body.stomach * r for r in (40, 46, 52)], 25)
    stomach = section.merged(stomach + section.tube(_DUODENUM), 3.0)
    paint_gut("chyme", stomach, (section.y > 22 + 24 * body.stomach) & (section.x > 20))
    paint("fluid", section.ellipsoid((-58, 52, -104), (22, 14, 26), -55))
    paint("pancreas", section.tube(_PANCREAS))
    for side, z_mm in ((-1, -138), (1, -122)):
        centre_mm = np.array([side * 68, -30, z_mm])
        kidney = section.ellipsoid(centre_mm.tolist(), (30, 24, 56), -side * 40)
        paint("renal_cortex", kidney)
        section.paint("renal_medulla", kidney, -6, belly & (section.patches > -0.5))
        hilum_mm = centre_mm + np.array([-side * 13, 11, 0])
        section.paint("fat", section.ellipsoid(hilum_mm.tolist(), (21, 8, 28), -side * 40))
    if body.diseased:  # ascites
        section.fill(
            "fluid", belly & section.holds("fat") & (section.wall_mm > -12) & (section.y > -25)
        )


def _paint_vessels(section: Section, cavity: Array) -> None:
    body = section.body
    airways = section.tube(*_AIRWAYS)
    section.paint("muscle", airways, 1.5)
    section.paint("air", airways)
    section.paint("gut_wall", section.tube(_OESOPHAGUS))
    section.paint("vein", section.tube(*_VEINS))
    section.paint("artery", section.tube(*_ARTERIES))
    outside_heart = cavity & ~section.holds("right_atrium", "right_ventricle", "left_ventricle")
    aorta = section.tube(np.multiply(_AORTA, (1, 1, 1, body.aorta)))
    for name, shapes in (
        ("inferior_vena_cava", section.tube(_INFERIOR_VENA_CAVA)),
        ("superior_vena_cava", section.tube(_SUPERIOR_VENA_CAVA)),
        ("pulmonary_artery", section.tube(*_PULMONARY_ARTERY)),
        ("aorta", aorta),
    ):
        section.paint("muscle", shapes, 1.2, outside_heart & ~section.holds("liver"))
        if name == "aorta" and body.diseased:  # plaque
            section.paint("cortex", shapes, 2.2, outside_heart & (section.patches > 0.3))
        section.paint(name, shapes, within=outside_heart)
