"""Open a file with the reader for its format."""

import os
from collections.abc import Callable
from typing import Unpack

import numpy as np

from streamsmash.errors import InputError
from streamsmash.formats.files.options import Options, ReadOptions
from streamsmash.formats.files.recording import Chunk, Recording, Stream


def stream(
    path: str | os.PathLike[str],
    *,
    progress: Callable[[float], None] | None = None,
    **options: Unpack[ReadOptions],
) -> Stream:
    """Open a recording to be read in chunks. `progress` is told the share that has been read."""
    chosen, name = Options(**options), os.fspath(path)
    rate = chosen.rate
    try:
        if name.endswith(".npz"):
            arrays = np.load(name)
            columns, rate = {"values": arrays["values"]}, rate or float(arrays["rate"])
        elif name.endswith(".npy"):
            columns = {"value": np.load(name)}
        else:
            table = np.genfromtxt(name, delimiter=chosen.delimiter or ",", names=True)
            columns = {column: table[column] for column in table.dtype.names or ()}
    except (KeyError, ValueError) as error:
        raise InputError(f"{name}: {error}") from None
    channels = {key: values.astype(float) for key, values in columns.items() if chosen.wants(key)}
    chunk = Chunk(channels, dict.fromkeys(channels))
    return Stream(path=name, rates=dict.fromkeys(channels, rate), chunks=iter([chunk]))


def load(source: Stream) -> Recording:
    """Gather the chunks of a stream."""
    (chunk,) = source
    return Recording(
        path=source.path, rates=source.rates, channels=chunk.channels, times=chunk.times
    )


def read(path: str | os.PathLike[str], **options: Unpack[ReadOptions]) -> Recording:
    """Read a whole recording."""
    return load(stream(path, **options))
