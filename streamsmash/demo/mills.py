"""Six similar machines. One is faulty from its first sample, so it has no healthy history."""

from collections.abc import Iterator, Sequence

from streamsmash.demo.plant import Block, Fault, Sensor, ringing, simulate

_GRINDING = ringing((0.06, 10, 1.5))
MILLS = tuple(Sensor(f"mill-{n}/sound", 1000, 0, 0.8, _GRINDING) for n in range(1, 7))
CRACK = Fault(
    "mill-4/sound", 0, 14,
    "One of six mills runs with a cracked roller. Only comparing it with the others shows that.",
    "The roller is changed.",
    ringing((0.06, 10, 1.0), (0.17, 10, 1.2)),
)  # fmt: skip


def mill_blocks(seed: int) -> Iterator[Sequence[Block]]:
    """Yield the mills' blocks for each tick, forever."""
    return simulate(seed=seed, sensors=MILLS, faults=[CRACK])
