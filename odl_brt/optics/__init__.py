"""Between optical coefficients and the intensities that an instrument records.

Detector j reads ``gain_j * scattering(vertex) * exp(-BRT_j(attenuation)) + dark``.
"""

from ._contrast import contrast_op
from ._inverse import reconstruct
from ._model import simulate

__all__ = ["contrast_op", "reconstruct", "simulate"]
