"""Compile the kernels that are needed after the feeding kernel, and leave them in the cache.

A worker's first start runs this module as a second process, while it compiles the feeding kernel.
"""

import numpy as np

from streamsmash.detection.assets.asset import Asset
from streamsmash.detection.assets.relations import fit_relations
from streamsmash.detection.calibration.fitting import fit_reference
from streamsmash.detection.channel.channel import Channel
from streamsmash.detection.kernels import pace
from streamsmash.detection.limits import MIN_BASELINE
from streamsmash.detection.policy import Policy


def compile_all() -> None:
    """Run each of them once, in the order in which a worker needs them."""
    channel = Channel("", Policy(), 0)
    assert channel.envelope
    channel.envelope.move_limits(1.0)
    noise = np.random.default_rng(0).normal(size=4 * MIN_BASELINE)
    fit_reference({"normal": [noise]}, ["normal"], total=len(noise))
    pace.find_quiet(np.empty(0, np.int64), np.empty(0), np.empty(0), 0.0)
    channel.close("reset", "", 0.0)
    Asset("", 0)  # it takes the address of the kernel that judges rows, which compiles that
    fit_relations(np.column_stack((noise, noise + noise[::-1] / 4)), np.zeros(2, np.int64))


if __name__ == "__main__":
    compile_all()
