"""The public data sets, each an `.npz` of values, offsets, labels, names and a rate."""

from pathlib import Path
from typing import NamedTuple

import numpy as np


class DataSet(NamedTuple):
    """Recordings, with a label and a name for each."""

    series: list[np.ndarray]
    labels: np.ndarray
    names: np.ndarray
    rate: float


def load(data: Path, name: str) -> DataSet:
    """Read `name`.npz from the folder `data`."""
    path = Path(data, f"{name}.npz")
    if not path.is_file():
        raise SystemExit(f"{path} is missing. Give the folder that holds the data sets.")
    with np.load(path) as file:
        series = np.split(file["values"].astype(np.float64), file["offsets"][1:-1])
        return DataSet(series, file["labels"], file["names"], float(file["rate"]))
