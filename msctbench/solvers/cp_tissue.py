"""CP-tissue, this project's solver for patients: `cp_tv` with conservation of volume."""

from msctbench.solvers.cp_tv import CPTV


class CPTissue(CPTV):
    """`cp_tv` with `tissue`, so that it parts iodine from bone where the counts hardly do."""

    tissue: bool = True
