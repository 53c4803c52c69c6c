"""The training loop. Each epoch simulates new scans, runs the network's rounds on them, and learns.

The second round is thus trained on the errors that the network really makes. Those rounds use a
running mean of the weights: the latest weights jitter with the learning rate, and would teach the
second round to mend faults that the finished network does not have.

All that an epoch draws comes from the seed and its own number, so a resumed run goes on as an
unbroken one would.
"""

import json
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.atomic import replacing
from msctbench.files.patients import Patient
from msctbench.solvers.cp_net import PILOT_STRENGTH, pilot_solver
from msctbench.solvers.priors.network import (
    BULK,
    FROM_NETWORK,
    FROM_PILOT,
    FROM_TWO_STEP,
    SIDE_MULTIPLE,
    Inputs,
)
from msctbench.training import samples
from msctbench.training.scans import random_scan
from msctbench.training.unet import UNet, mix

_FRESH = 0.2  # of the epochs: how long a sample of the network's own images stays of use
_MEMORY = 0.995  # of the running mean, a step: it spans most of an epoch
_USELESS_ERROR = 5.0  # a scan that goes this wrong has too few photons to teach anything
_PILOT_SPREAD = 0.3  # of the logarithm of the pilot's strength, which lets cp_tv change a little
_LARGE_PATCHES = 0.75  # of the epochs, after which patches grow, to be more like whole images
# The patches' side, and how many a batch has of each origin.
_SMALL_BATCH = 64, {FROM_TWO_STEP: 2, FROM_PILOT: 4, FROM_NETWORK: 2}
_LARGE_BATCH = 96, {FROM_TWO_STEP: 1, FROM_PILOT: 2, FROM_NETWORK: 1}
_RATE, _WARM_UP_STEPS, _WEIGHT_DECAY = 3e-3, 100, 0.03
_TOTAL_SIZE = 0.5  # what the error of the total attenuation is measured against, in g/ml


@dataclass(frozen=True)
class Plan:
    """All that decides the network, but for the patients."""

    shares: Mapping[tuple[str, ...], float]  # each basis, and its share of the scans
    seed: int
    epochs: int
    scans: int  # an epoch
    steps: int  # an epoch
    largest: int  # pixels a side


class Training:
    """Keeps its state in `folder` after each epoch, and goes on from what it finds there."""

    def __init__(self, plan: Plan, patients: Sequence[Patient], folder: Path) -> None:
        self._plan = plan
        self._patients = patients
        self._folder = folder
        torch.manual_seed(plan.seed)
        self.network = UNet()
        self.network.half_precision = _has_half_precision()
        self._mean = AveragedModel(self.network, multi_avg_fn=get_ema_multi_avg_fn(_MEMORY))
        named = dict(self.network.named_parameters())
        matrices = [named.pop(name) for name in list(named) if name.endswith(".matrix")]
        self._optimisers = [
            torch.optim.Muon(matrices, _RATE, _WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"),
            torch.optim.AdamW(named.values(), _RATE, (0.9, 0.98), weight_decay=0),
        ]
        self.history: list[dict[str, float]] = []
        self._samples: list[list[samples.Sample]] = []
        if self._checkpoint.is_file():
            self._resume()

    def run(self, on_epoch: Callable[[int, Mapping[str, float]], None]) -> None:
        for epoch in range(len(self.history), self._plan.epochs):
            start = time.perf_counter()
            errors = self._simulate(epoch)
            simulated = time.perf_counter()
            loss = self._learn(epoch)
            seconds = {"simulating": simulated - start, "learning": time.perf_counter() - simulated}
            times = {f"seconds/{name}": value for name, value in seconds.items()}
            self.history.append({"loss": loss, **errors, **times})
            self._save()
            on_epoch(epoch + 1, self.history[-1])

    def evaluate(self, inputs: Inputs) -> Array:
        rows, cols = inputs.images.shape[1:]
        images, steps, *facts = (torch.from_numpy(array)[None] for array in inputs)
        air = (0, -cols % SIDE_MULTIPLE, 0, -rows % SIDE_MULTIPLE)
        padded = [torch.nn.functional.pad(array, air) for array in (images, steps)]
        with torch.no_grad():
            return self._mean(*padded, *facts)[0, :, :rows, :cols].numpy()

    def _simulate(self, epoch: int) -> dict[str, float]:
        """New samples. Their errors are those on scans that the network has not seen."""
        plan = self._plan
        new: list[samples.Sample] = []
        errors = []
        for index in range(plan.scans):
            rng = np.random.default_rng([plan.seed, epoch, 1 + index])
            scan, truth = random_scan(rng, self._patients, plan.shares, plan.largest)
            pilot = pilot_solver(PILOT_STRENGTH * float(rng.lognormal(0, _PILOT_SPREAD)))
            with np.errstate(all="ignore"):
                found, own = samples.collect(scan, truth, self.evaluate, pilot)
            if all(error < _USELESS_ERROR for error in own.values()):
                new += found
                errors.append(own)
        samples.save(self._samples_file(epoch), new)
        self._samples.append(new)
        return {f"error/{key}": geometric_mean(own[key] for own in errors) for key in errors[0]}

    def _pool(self, origin: int, epoch: int) -> list[samples.Sample]:
        first = max(epoch - round(_FRESH * self._plan.epochs), 0) if origin == FROM_NETWORK else 0
        return [s for made in self._samples[first:] for s in made if s.inputs.origin == origin]

    def _learn(self, epoch: int) -> float:
        plan = self._plan
        rng = np.random.default_rng([plan.seed, epoch, 0])
        side, counts = _LARGE_BATCH if epoch >= _LARGE_PATCHES * plan.epochs else _SMALL_BATCH
        pools = [(self._pool(origin, epoch), count) for origin, count in counts.items()]
        losses = []
        for step in range(epoch * plan.steps, (epoch + 1) * plan.steps):
            left = 1 - step / (plan.epochs * plan.steps)
            rate = _RATE * min((step + 1) / _WARM_UP_STEPS, 1) * left
            parts = [samples.patches(rng, pool, count, side) for pool, count in pools]
            batch = [torch.from_numpy(np.concatenate(field)) for field in zip(*parts, strict=True)]
            losses.append(self._step(batch, rate))
        return float(np.mean(losses))

    def _step(self, batch: Sequence[Tensor], rate: float) -> float:
        *inputs, truth, size = batch
        self.network.zero_grad()
        loss = relative_loss(self.network(*inputs), truth, size, Inputs(*inputs))
        loss.backward()
        norm = torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        if torch.isfinite(norm):
            for optimiser in self._optimisers:
                optimiser.param_groups[0]["lr"] = rate
                optimiser.step()
            self._mean.update_parameters(self.network)
        return float(loss.detach())

    @property
    def _checkpoint(self) -> Path:
        return self._folder / "checkpoint.pt"

    def _samples_file(self, epoch: int) -> Path:
        return self._folder / f"samples-{epoch:04d}.npz"

    def _save(self) -> None:
        state = {
            "network": self.network.state_dict(),
            "mean": self._mean.state_dict(),
            "optimisers": [optimiser.state_dict() for optimiser in self._optimisers],
            "history": json.dumps(self.history),
        }
        with replacing(self._checkpoint) as partial:
            torch.save(state, partial)

    def _resume(self) -> None:
        try:
            state = torch.load(self._checkpoint, weights_only=True)
            self.network.load_state_dict(state["network"])
            self._mean.load_state_dict(state["mean"])
            for optimiser, own in zip(self._optimisers, state["optimisers"], strict=True):
                optimiser.load_state_dict(own)
            self.history = json.loads(state["history"])
            self._samples = [samples.load(self._samples_file(n)) for n in range(len(self.history))]
        except Exception as error:  # PyTorch raises whatever its unpickler meets
            raise InputError(
                f"Cannot resume from {self._folder} ({type(error).__name__}). Remove that folder "
                "to start again."
            ) from None


def relative_loss(images: Tensor, truth: Tensor, size: Tensor, inputs: Any) -> Tensor:
    """A concave function of each patch's mean relative error, so that hard scans do not rule."""
    # The solver clips at zero. Where the truth is zero too, a negative value is nearly right.
    errors = torch.where((truth <= 0) & (images < 0), 0.1 * images, images - truth)
    total = mix(inputs.mixing[:, BULK:], images.relu() - truth)
    relative = (_rms(errors) / size * inputs.present).sum(dim=1) / inputs.present.sum(dim=1)
    return (relative + _rms(total)[:, 0] / _TOTAL_SIZE + 0.01).sqrt().log1p().mean()


def _rms(images: Tensor) -> Tensor:
    return (images.square().mean(dim=(2, 3)) + 1e-8).sqrt()


def _has_half_precision() -> bool:
    """Whether the CPU multiplies bfloat16 itself, which doubles the speed."""
    features: dict[str, Any] = getattr(torch.cpu, "get_capabilities", dict)()
    return bool(features.get("avx512_bf16") or features.get("amx_bf16"))
