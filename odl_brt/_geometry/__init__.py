"""What every geometry offers, the geometries themselves, and their spaces and drawings.

This module imports nothing heavy, so that the command line can show its help at once.
"""

import lazy_loader

# The sizes of each geometry that the command line offers, with their parsers and their help. A
# geometry has the name of its file, and the first is the default.
GEOMETRIES = {
    "disc": {
        "radius": ("number", "its radius R (default: 1)"),
        "beam_offset": ("number", "by how much the beams miss the centre"),
    },
    "slab": {
        "width": ("number", "its extent across the beams (default: 2)"),
        "thickness": ("number", "its extent along the beams (default: 2)"),
    },
}
# These belong to every geometry.
WIDTHS = {
    "beam_width": "the full width at half maximum across the beam",
    "detector_width": "the same across a detector's line of sight",
}

# Stored pickles name the geometries by this path.
__getattr__ = lazy_loader.attach(
    __name__, submod_attrs={"disc": ["DiscGeometry"], "slab": ["SlabGeometry"]}
)[0]
