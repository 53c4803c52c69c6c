"""What one test of a scan's data found."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """The estimated size of one flaw, with its standard `uncertainty`, both in `unit`.

    `message` names the cause and the remedy. It is empty unless the flaw is both beyond the noise
    and large enough to change the concentrations.
    """

    name: str
    value: float
    uncertainty: float
    unit: str
    message: str = ""
    is_mended: bool = False
