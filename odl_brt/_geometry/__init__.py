"""What every geometry offers, the geometries themselves, and their spaces and drawings."""

# Stored pickles name the class by this path.
from .disc import DiscGeometry as DiscGeometry
