"""The time that a picture's scan takes, over the projector's on twice its pixels across."""

import numpy as np
from objects import disc_op, slab_op
from shared import QUICK, in_turn, machine

import odl_brt as brt

print(machine())
for size in (8,) if QUICK else (32, 128, 512):
    phantom = brt.phantoms.from_image(np.random.default_rng(0).random((size, size)))
    for op in (disc_op(2 * size, [45, -75]), slab_op(2 * size, [45, -75])):
        image = op.domain.one()
        op(image), phantom.transform(op)  # compiles
        ours, plain = in_turn(lambda o=op, p=phantom: p.transform(o), lambda o=op, x=image: o(x))
        print(f"{size} pixels, {type(op.geometry).__name__}: {ours / plain:.1f}")
