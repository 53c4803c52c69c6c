"""What a referee asks of a solver, each as one call that gives a table and a figure.

In all of them, `solvers` is a solver or a list of solvers, as `mb.reconstruct` takes them, or a
mapping that names them. `case` is what `mb.simulate` returns, or an `mb.Case` of your own.
"""

from msctbench.assess.assessment import Assessment
from msctbench.assess.concentrations import accuracy
from msctbench.assess.line_profiles import profiles
from msctbench.assess.noise_bound import bound
from msctbench.assess.repeats import Repeats, repeat
from msctbench.assess.scanner_design import design
from msctbench.assess.similarity import quality
from msctbench.assess.trade_off import bias_noise

__all__ = [
    "Assessment",
    "Repeats",
    "accuracy",
    "bias_noise",
    "bound",
    "design",
    "profiles",
    "quality",
    "repeat",
]
