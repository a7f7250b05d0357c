"""A forward and backward pass through `to_torch`, against ODL's `OperatorModule`."""

import torch
from objects import disc_op
from odl.contrib.torch import OperatorModule
from shared import QUICK, machine, seconds

import odl_brt as brt

size = 8 if QUICK else 128
print(machine())
for dtype in ("float32", "float64"):
    op = disc_op(size, 30, dtype=dtype)
    batch = torch.rand((32, size, size), dtype=getattr(torch, dtype), requires_grad=True)
    times = []
    for module in (OperatorModule(op), brt.to_torch(op)):
        module(batch).sum().backward()  # compiles
        times.append(seconds(lambda module=module, x=batch: module(x).square().sum().backward()))
    print(f"{dtype}, a batch of 32 at {size} pixels: {times[0] / times[1]:.1f}x as fast")
