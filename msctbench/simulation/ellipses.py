"""Seeded random phantoms: a body of water with elliptic inserts."""

from typing import Any

import numpy as np

from msctbench import checks
from msctbench.errors import InputError

_TISSUES = ({"bone": 1.5}, {"lung": 0.3}, {"adipose": 0.95})


def random_ellipses(seed: int, inserts: int = 12, tissues: bool = False) -> list[dict[str, Any]]:
    """Shapes for `phantom_from_shapes`, within a field of 256 mm.

    Inserts do not overlap. In turn they hold iodine, gadolinium, water of another density, and
    both agents, at 3 to 15 mg/ml. With `tissues`, the third kind is bone, lung or fat.
    """
    rng = np.random.default_rng(checks.whole("phantom.seed", seed, 0))
    checks.flag("phantom.tissues", tissues)
    body = rng.uniform((85, 70), (115, 100))
    shapes: list[dict[str, Any]] = [
        {
            "name": "body",
            "shape": "ellipse",
            "size_mm": (2 * body).tolist(),
            "g_ml": {"water": 1},
            "roi": True,
        }
    ]
    placed: list[tuple[Any, float]] = []
    for number in range(checks.whole("phantom.inserts", inserts, 2)):
        for attempt in range(5000):
            radius = max(rng.uniform(7, 26) * 0.999**attempt, 3)
            centre = rng.uniform(-body, body)
            inside = np.hypot(*(centre / body)) + (radius + 3) / body.min() < 1
            if inside and all(np.hypot(*(centre - at)) > radius + r + 1 for at, r in placed):
                break
        else:
            raise InputError(f"Only {number} inserts fit in the body. Reduce phantom.inserts.")
        placed.append((centre, radius))
        iodine, gadolinium = rng.uniform(0.003, 0.015, 2).tolist()
        fillings = (
            {"water": 1, "iodine": iodine},
            {"water": 1, "gadolinium": gadolinium},
            _TISSUES[number // 4 % 3] if tissues else {"water": rng.uniform(0.2, 1.4)},
            {"water": 1, "iodine": iodine, "gadolinium": gadolinium},
        )
        shapes.append(
            {
                "name": f"insert_{number + 1}",
                "shape": "ellipse",
                "centre_mm": centre.tolist(),
                "size_mm": [2 * radius, 2 * radius * rng.uniform(0.45, 1)],
                "angle_deg": rng.uniform(0, 180),
                "replaces": "body",
                "g_ml": fillings[number % len(fillings)],
                "roi": True,
            }
        )
    return shapes
