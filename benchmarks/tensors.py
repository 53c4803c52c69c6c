"""What the bridge to PyTorch adds to the cost of the same work in NumPy."""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
from timing import Row, at_most, case, ms, require_same, side_by_side

import msctbench as mb
from msctbench.checks import Array
from msctbench.projection.fbp import fbp_operator
from msctbench.projection.projector import Projector

_BATCH = 8
_MOST_RATIO = 1.2
_ROUNDS = 5
Pair = tuple[Array, Array]  # a result, and a gradient


def tensors() -> Iterator[Row]:
    """Each operator and its gradient. NumPy's side is the kernels, with their set-up done."""
    if find_spec("torch") is None:
        raise SystemExit("It needs PyTorch: pip install 'msctbench[torch]'")
    problems = {
        "fan beam, 64²": case("geometry=fan", size=64),
        "fan beam, 256²": case("geometry=fan"),
        "cone beam, 32³": case("geometry=cone", "phantom=ellipsoids", size=32),
    }
    for label, made in problems.items():
        images = np.stack([made.truth] * _BATCH, dtype=np.float32)
        sinograms = mb.project(made.scan.geometry, images)
        for name, in_numpy in _in_numpy(made.scan).items():
            given = sinograms if name in ("backproject", "fbp") else images
            yield _row(name, label, made.scan, given, in_numpy)


def _row(name: str, label: str, scan: mb.Scan, given: Array, in_numpy: Callable[..., Pair]) -> Row:
    import torch

    from msctbench import torch as mt

    operator = getattr(mt, name)
    first = scan if name == "expected_counts" else scan.geometry
    tensor = torch.from_numpy(given).requires_grad_()
    weights = torch.rand_like(operator(first, tensor))

    def in_torch() -> Any:
        return torch.autograd.grad(operator(first, tensor), tensor, weights)[0]

    same = require_same(f"mt.{name}", in_torch().numpy(), in_numpy(given, weights.numpy())[1], 1e-5)
    ours, plain = side_by_side(_ROUNDS, in_torch, lambda: in_numpy(given, weights.numpy()))
    what = f"mt.{name} and its gradient over NumPy's time: a batch of {_BATCH}, {label}"
    return at_most(what, _MOST_RATIO, ours / plain, f"{ms(ours)} against {ms(plain)}; {same}")


def _in_numpy(scan: mb.Scan) -> dict[str, Callable[[Array, Array], Pair]]:
    projector = Projector(scan.geometry)
    inverse = fbp_operator(scan.geometry)
    model = scan.forward_model

    def linear(forward: Any, adjoint: Any) -> Callable[[Array, Array], Pair]:
        return lambda x, y: (forward(_channels(x)), adjoint(_channels(y)))

    def counts(images: Array, weights: Array) -> Pair:
        integrals = np.split(projector.forward(_channels(images)), _BATCH)
        means = np.stack([model.expected_counts(z) for z in integrals], dtype=np.float32)
        back = np.concatenate(
            [model.adjoint(*pair) for pair in zip(integrals, weights, strict=True)]
        )
        return means, projector.adjoint(back)

    return {
        "project": linear(projector.forward, projector.adjoint),
        "backproject": linear(projector.adjoint, projector.forward),
        "fbp": linear(inverse.forward, inverse.adjoint),
        "expected_counts": counts,
    }


def _channels(batch: Array) -> Array:
    return batch.reshape(-1, *batch.shape[2:])
