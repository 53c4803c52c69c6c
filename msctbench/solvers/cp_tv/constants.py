"""The tuned numbers of `cp_tv`. Guards against rounding stand beside the code that needs them."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Constants:
    """Lengths are in pixels, and heights of edges in σ, a pixel's noise."""

    # The data term.
    # This share of each ray's covariance is replaced by a typical ray's. Less would be closer to
    # the likelihood, and take more iterations.
    shrinkage: float = 0.27
    huber_threshold: float = 2.2  # a ray that is off by more deviations pulls no harder
    error_per_misfit: float = 1.1  # a fit has absorbed part of the model's error
    least_error_share: float = 0.05  # in any material, relative to the one with the most
    misfit_clip: float = 5.0  # deviations: a few rays through metal must not set the misfit
    least_error_fall: float = 0.75  # a smaller fall of the model's error is not worth a new σ

    # The weights of total variation.
    reweightings: tuple[int, ...] = (6, 9, 12, 15)  # the iterations after which edges are read
    pilot_weight: float = 0.55  # until the first, the prior is weak, so that it hides no edge
    pilot_relief: float = 0.25  # and follows edges less, as a start's edges are mostly noise
    own_edge_height: float = 0.6  # an edge this high in a material's own map halves the weight
    total_edge_height: float = 1.0  # and so does one this high in the total attenuation
    own_edge_width: float = 0.8  # of the Gaussians that keep noise out of each measure
    total_edge_width: float = 0.5
    normal_width: float = 1.2
    level_width: float = 2.0
    least_normal: float = 0.2  # lower edges give shorter normals: their direction is mostly noise
    faintness_power: float = 0.15  # a faint material has low edges, and pays more for them
    least_level: float = 0.02  # an absent material has a finite weight
    bulk_weight: float = 1.55  # the bulk material is never faint, though it is mostly flat

    # FISTA and its preconditioner.
    cell_aliasing: float = 0.6  # the preconditioner's floor, before that of few views is added
    oscillation_cosine: float = -0.9  # two steps with a cosine below this undo each other
    # The proximal step is inexact, and then too much momentum swings without end. So its cap grows
    # slowly, and decays at each restart.
    first_momentum: float = 0.6
    most_momentum: float = 0.97
    momentum_growth: float = 0.03
    momentum_decay: float = 0.75
    patience: int = 6  # restart if the steps have not shrunk for this many iterations

    # ADMM.
    admm_steps: int = 6  # for each proximal step of total variation
    edge_penalty: float = 1.6  # μ, on ∇u, per unit of the regularisation weight
    sign_penalty: float = 2.0  # η, on u >= 0, likewise
    relaxation: float = 1.7  # of at most 2; longer steps arrive sooner
    denoiser_steps: int = 2  # for any other prior, whose own map is costly
    denoiser_penalty: float = 3.0  # times a pixel's Fisher matrix: the ramp at middle frequencies

    # Metal.
    metal_steps: range = range(6, 100, 3)  # the iterations after which its composition is refitted
    metal_tolerance: float = 0.01  # refits end when none changes a material by this share

    # With `exact`, edges are read again and the model is trusted more, but only once the misfit has
    # had time to fall by itself: sooner, that would freeze whatever the views leave open.
    exact_reweightings: range = range(140, 10**9, 20)
