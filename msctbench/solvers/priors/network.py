"""A trained network as a prior. `msctbench.training` makes it, and onnxruntime runs it."""

import functools
import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.compiled.channels import mix
from msctbench.compiled.threads import thread_count
from msctbench.errors import InputError
from msctbench.paths import user_path
from msctbench.solvers.core.noise import MAD_TO_SIGMA
from msctbench.solvers.priors.prior import NoiseLevel, Prior

FORMAT_VERSION = 1
METADATA_KEY = "msctbench"
SHIPPED = Path(__file__).parent / "weights" / "cp_net.onnx"
# The network's channels are two contrast agents, a mineral and the bulk. A value of 1 in each
# attenuates like this many g/ml of water: for iodine, 5 mg/ml.
SLOT_UNITS = (0.13, 0.13, 0.32, 1.0)
SLOTS, BULK = len(SLOT_UNITS), len(SLOT_UNITS) - 1
FROM_PILOT, FROM_TWO_STEP, FROM_NETWORK = -1, 0, 1
SIDE_MULTIPLE = 8  # the network halves the image three times
_LEAST_SIGMA = 1e-3
_NOISE_SAMPLES = 50_000

# A material's name -> its channel, and the g of water that attenuate as a g of it does.
Basis = dict[str, tuple[int, float]]


class Inputs(NamedTuple):
    """What the network sees of one slice, all float32.

    `mixing` L takes the channels to combinations whose noise is independent. The last of these is
    the total attenuation, which the data fix best.
    """

    images: Array  # (slot, row, col): the estimate so far
    steps: Array  # (slot, row, col): L times the change that the data ask for
    mixing: Array  # (slot, slot)
    unmixing: Array  # L⁻¹
    sigma: Array  # (slot,): the noise of `steps`
    present: Array  # (slot,): 1 for a channel in use
    origin: Array  # (1,): where `images` came from: FROM_PILOT, FROM_TWO_STEP or FROM_NETWORK


@dataclass(frozen=True, eq=False)
class Rounds:
    """The network's rounds on one scan. Images are (material, row, col), or volumes."""

    evaluate: Callable[[Inputs], Array]
    to_slots: Array  # (slot, material)
    covariance: Array  # (material, material) of the noise, up to a factor

    @functools.cached_property
    def mixing(self) -> Array:
        unused = np.diag(~self.to_slots.any(axis=1))
        root = np.linalg.cholesky(self.to_slots @ self.covariance @ self.to_slots.T + unused)
        return np.diag(root)[:, None] * np.linalg.inv(root)

    def denoise(self, noisy: Array) -> Array:
        """Denoise a direct reconstruction. The estimate so far is its blurred total attenuation."""
        given = mix(self.to_slots, noisy)
        images = np.zeros_like(given)
        total = mix(self.mixing[BULK:], given)[0]
        images[BULK] = ndimage.gaussian_filter(total, 0.7, axes=(-2, -1))
        return self._apply(images, given - images, FROM_TWO_STEP)

    def refine(self, images: Array, step: Array, origin: int) -> Array:
        """Improve a pilot's or the network's `images`, given the `step` that the data ask for."""
        return self._apply(mix(self.to_slots, images), mix(self.to_slots, step), origin)

    def _apply(self, images: Array, step: Array, origin: int) -> Array:
        steps = mix(self.mixing, step)
        present = self.to_slots.any(axis=1)
        sigma = np.where(present, _noise_of(steps, images[BULK]), 1)
        facts = self.mixing, np.linalg.inv(self.mixing), sigma, present, [origin]
        constants = [np.asarray(fact, np.float32) for fact in facts]
        out = np.empty_like(images)
        for plane in np.ndindex(images.shape[1:-2]):
            at = (slice(None), *plane)
            out[at] = self.evaluate(Inputs(images[at], steps[at], *constants))
        return np.maximum(mix(np.linalg.pinv(self.to_slots), out), 0)


class Network(Prior):
    """The network in the file `weights`, or the shipped one, for images of these `materials`.

    As a prior it expects the noise of a filtered back-projection, whose level it measures itself.
    """

    materials: Sequence[str] = ("iodine", "hydroxyapatite", "water")
    weights: str | None = None

    @property
    def bases(self) -> list[Basis]:
        """The sets of materials that it was trained for."""
        return self.notes["bases"]

    @property
    def notes(self) -> dict[str, Any]:
        """What its training wrote into the file."""
        return self._loaded.notes

    @property
    def basis(self) -> Basis | None:
        """That of its `materials`, in their order, if there is one."""
        names = [name.lower() for name in self.materials]
        found = next((basis for basis in self.bases if sorted(basis) == sorted(names)), None)
        return found and {name: found[name] for name in names}

    def rounds(self, covariance: Array) -> Rounds:
        if self.basis is None:
            raise InputError(
                f"The network was not trained for {', '.join(self.materials)}. Make one that is "
                "with `msctbench train`."
            )
        return Rounds(self._evaluate, slot_matrix(self.basis), covariance)

    def prox(self, images: Array, noise: NoiseLevel) -> Array:
        return self.rounds(noise.covariance).denoise(images)

    @property
    def _loaded(self) -> "_Loaded":
        path = SHIPPED if self.weights is None else user_path(str(self.weights))
        if not path.is_file():
            raise InputError(f"There is no network at {path}. `msctbench train` writes one.")
        return _load(path.absolute(), path.stat().st_mtime_ns, thread_count())

    def _evaluate(self, inputs: Inputs) -> Array:
        rows, cols = inputs.images.shape[1:]
        air = ((0, 0), (0, -rows % SIDE_MULTIPLE), (0, -cols % SIDE_MULTIPLE))
        padded = inputs._replace(images=np.pad(inputs.images, air), steps=np.pad(inputs.steps, air))
        batch = {name: array[None] for name, array in padded._asdict().items()}
        return self._loaded.session.run(None, batch)[0][0, :, :rows, :cols]


def slot_matrix(basis: Basis) -> Array:
    """(slot, material): from images in g/ml to the network's channels."""
    matrix = np.zeros((SLOTS, len(basis)))
    for column, (slot, worth) in enumerate(basis.values()):
        matrix[slot, column] = worth / SLOT_UNITS[slot]
    return matrix


def _noise_of(steps: Array, bulk: Array) -> Array:
    """(slot,) inside the object, from a median of differences between neighbours."""
    inside = (bulk >= 0.3 * np.quantile(bulk, 0.98))[..., 1:]
    pixels = np.flatnonzero(inside) if inside.any() else np.arange(inside.size)
    pixels = pixels[:: 1 + len(pixels) // _NOISE_SAMPLES]
    differences = np.diff(steps).reshape(len(steps), -1)[:, pixels]
    return np.maximum(MAD_TO_SIGMA * np.median(np.abs(differences), axis=1) / 2**0.5, _LEAST_SIGMA)


class _Loaded(NamedTuple):
    session: Any
    notes: dict[str, Any]


@functools.lru_cache(maxsize=4)
def _load(path: Path, _changed_ns: int, threads: int) -> _Loaded:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # it queues its first event as it loads
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    # Its idle threads would take the cores from the projector.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    try:
        session = onnxruntime.InferenceSession(path.read_bytes(), options, ["CPUExecutionProvider"])
        notes = json.loads(session.get_modelmeta().custom_metadata_map[METADATA_KEY])
    except Exception as error:  # onnxruntime's errors share no base class
        raise InputError(
            f"{path} is not a network that `msctbench train` wrote ({type(error).__name__})."
        ) from None
    if notes["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} comes from a later msctbench. Upgrade, or train it again.")
    return _Loaded(session, notes)
