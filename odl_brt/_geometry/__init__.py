"""What every geometry offers, the geometries themselves, and their spaces and drawings."""

# Stored pickles name `DiscGeometry` by this path.
from .disc import DiscGeometry as DiscGeometry
from .slab import SlabGeometry as SlabGeometry
