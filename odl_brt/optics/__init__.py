"""Between optical coefficients and the intensities that an instrument records.

Detector j reads ``gain_j * scattering(vertex) * exp(-BRT_j(attenuation)) + dark``.
"""

from .._operators.contrast import contrast_op
from ._calibration import Calibration, calibrate
from ._compare import compare
from ._inverse import Coefficients, reconstruct
from ._model import simulate

__all__ = ["Calibration", "Coefficients", "contrast_op", "simulate"]
__all__ += ["calibrate", "compare", "reconstruct"]
