# The public names. `lazy_loader` reads this file at run time, as type checkers do beforehand.
from . import io as io
from . import optics as optics
from . import phantoms as phantoms
from ._calibration.instrument import Calibration as Calibration
from ._calibration.instrument import calibrate as calibrate
from ._core.compat import patch_odl as patch_odl
from ._core.memory import TooLargeError as TooLargeError
from ._core.messages import DataWarning as DataWarning
from ._core.threads import set_num_threads as set_num_threads
from ._direct.mellin import mellin_op as mellin_op
from ._direct.radon import radon_op as radon_op
from ._direct.tikhonov import tikhonov_op as tikhonov_op
from ._direct.tsvd import tsvd_op as tsvd_op
from ._geometry.disc import DiscGeometry as DiscGeometry
from ._geometry.disc import disc_space as disc_space
from ._geometry.slab import SlabGeometry as SlabGeometry
from ._geometry.slab import slab_space as slab_space
from ._methods.tikhonov import tikhonov as tikhonov
from ._methods.tsvd import tsvd as tsvd
from ._methods.tv import tv as tv
from ._numerics.measurements import Result as Result
from ._operators.bridges import to_astra as to_astra
from ._operators.bridges import to_scipy as to_scipy
from ._operators.bridges import to_sparse as to_sparse
from ._operators.transform import BrokenRayTransform as BrokenRayTransform
from ._workflows.compare import Comparison as Comparison
from ._workflows.compare import Entry as Entry
from ._workflows.compare import compare as compare
from ._workflows.diagnose import Diagnosis as Diagnosis
from ._workflows.diagnose import diagnose as diagnose
from ._workflows.estimate import ErrorEstimate as ErrorEstimate
from ._workflows.estimate import estimate_error as estimate_error
from ._workflows.metrics import relative_error as relative_error
from ._workflows.reconstruct import reconstruct as reconstruct
from ._workflows.resolution import plot_resolution as plot_resolution

__version__: str
