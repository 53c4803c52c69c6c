"""The tuned numbers of `cp_tv`. Guards against rounding stand beside the code that needs them.

`benchmarks/cp_tv_search.py` searches them. The manual says how far that has been done.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Constants:
    """Lengths are in pixels, and heights of edges in σ, a pixel's noise."""

    # The data term.
    # This share of each ray's covariance is replaced by a typical ray's. Less would be closer to
    # the likelihood, and take more iterations.
    shrinkage: float = 0.27
    huber_threshold: float = 2.2  # a ray that is off by more deviations pulls no harder
    # How far a ray's expansion may lie from its line integrals, as the logarithm of an attenuation.
    reach: float = 1.0
    misfit_clip: float = 5.0  # in deviations: a dead cell must not set the model's error
    least_error_share: float = 0.15  # of the largest, as pixels miss some of a smooth material too
    least_error_fall: float = 0.75  # a smaller fall of the model's error is not worth a new σ

    # The edges.
    pilot_weight: float = 0.55  # until the edges are read, the prior is weak, so that it hides none
    faintness_power: float = 0.15  # a faint material's edges are mostly noise, so it weighs more
    bulk_weight: float = 1.55  # the bulk material is never faint, though it is mostly flat
    reweighting_interval: int = 4  # iterations, in which an iterate has lost most of its noise
    reweightings: int = 4  # each sees what the last let grow; bone parts from iodine only slowly
    own_edge_height: float = 0.6  # in a material's own map, it counts as 1 σ does in the total
    own_edge_width: float = 0.8  # of the Gaussian that keeps noise out of those heights
    normal_width: float = 1.2  # and out of the normals, which need more
    least_normal: float = 0.2  # lower edges give shorter normals: their direction is mostly noise

    # FISTA and its preconditioner.
    aliasing: float = 0.95  # the preconditioner's first floor; backtracking raises it for few views
    missing_cone: float = 1.0  # times its true angle; with 0, wide cones take more iterations
    oscillation_cosine: float = -0.9  # two steps with a cosine below this undo each other
    # The proximal step is inexact, and then too much momentum swings without end. So its cap grows
    # slowly, and decays at each restart.
    first_momentum: float = 0.6
    most_momentum: float = 0.97
    momentum_growth: float = 0.03
    momentum_decay: float = 0.75
    patience: int = 6  # restart if the steps have not shrunk for this many iterations

    # ADMM.
    admm_steps: int = 6  # a proximal step then costs about as much as a projector pair
    admm_penalty: float = 1.6  # per unit of the regularisation weight; it suits edges of about σ
    # In a volume, the penalty on u >= 0 is this many times larger. Empty slices beside the object
    # swing about zero otherwise, as the preconditioner outweighs the penalty at low frequencies.
    # At 5, a torso takes a fifth more iterations.
    volume_sign_penalty: float = 2.5
    relaxation: float = 1.7  # of at most 2; longer steps arrive sooner
    denoiser_steps: int = 2  # for any other prior, whose own map is costly
    denoiser_penalty: float = 3.0  # times a pixel's Fisher matrix: the ramp at middle frequencies
    tissue_penalty: float = 15.0  # about that on u >= 0; from 5 to 15, the images stay the same

    # Metal.
    metal_steps: range = range(6, 100, 3)  # after these iterations; between them its shape follows
    metal_tolerance: float = 0.01  # the steps end when none changes a material by this share

    # With `exact`, edges are read again and the model is trusted more, but only once the misfit has
    # had time to fall by itself: sooner, that would freeze whatever the views leave open.
    exact_reweightings: range = range(140, 10**9, 20)
