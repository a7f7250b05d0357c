"""The reconstruction methods. Each has a file of its name, with its solver and its `METHOD`.

This module imports nothing heavy, so that the command line can show its help at once.
"""

from typing import Literal

MethodName = Literal[
    "tsvd",
    "tikhonov",
    "mellin",
    "fbp",
    "local",
    "landweber",
    "cgls",
    "tv",
]
