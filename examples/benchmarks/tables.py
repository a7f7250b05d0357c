"""The time and the memory that a table of 20 MB takes to load, beside `np.loadtxt`."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas
from shared import QUICK, in_fresh_process, in_turn, machine, peak_bytes

import odl_brt as brt

SHAPE = (30, 20) if QUICK else (1500, 1500)


def load(path):
    order = {} if path.stem == "long" else {"rows": "source"}
    return brt.io.load(path, scatter_angle=0.7, **order)


def bytes_taken(path, small):
    load(small)  # for the imports
    before = peak_bytes()
    load(path)
    return peak_bytes() - before


def write_tables(folder, shape):
    """Return each table's path, with that of its twin that NumPy can read."""
    values = pandas.DataFrame(np.random.default_rng(0).random(shape).round(6))
    beta, t = np.indices((shape[0] // 2, shape[1] * 2 // 3))
    long = {"beta": beta / beta.shape[0] * 6, "t": t / t.shape[1], "value": np.sin(beta + t)}
    plain, bare = folder / "plain.csv", {"header": False, "index": False}
    values.to_csv(plain, **bare)
    values.to_csv(folder / "commas.csv", sep=";", decimal=",", **bare)
    values.mask(values < 0.01).to_csv(folder / "holes.csv", **bare)
    table = pandas.DataFrame({name: column.ravel() for name, column in long.items()})
    table.round(6).to_csv(folder / "long.csv", index=False)
    twins = {folder / f"{name}.csv": plain for name in ("plain", "commas", "holes")}
    return twins | {folder / "long.csv": folder / "long.csv"}


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as large, tempfile.TemporaryDirectory() as small:
        write_tables(Path(small), (30, 20))
        for path, twin in write_tables(Path(large), SHAPE).items():
            peer = partial(np.loadtxt, twin, delimiter=",", skiprows=int(path.stem == "long"))
            ours, numpy = in_turn(partial(load, path), peer)
            taken = in_fresh_process(bytes_taken, path, Path(small, path.name))[0]
            size = path.stat().st_size
            print(f"{path.stem:7}{size / 1e6:5.1f} MB: {ours / numpy:.1f} times NumPy's", end=" ")
            print(f"time, and {taken / size:.1f} times its size in memory")
