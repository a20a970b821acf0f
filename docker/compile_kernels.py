"""Put samples through the worker's and the commands' paths, so that numba caches their kernels."""

import numpy as np

import streamsmash as ss
from streamsmash.demo import plant_rules
from streamsmash.detection import later_kernels
from streamsmash.kafka.worker.partition.batch_columns import compile_reader

library = plant_rules.pump_library()
plant_rules.rehearse(library)
later_kernels.compile_all()
compile_reader()

noise = np.random.default_rng(0).normal(size=20_000)
faulty = np.concatenate([noise, [np.nan, 99.0], np.cumsum(noise) % 3, np.zeros(5000), noise])
library.classify(noise)
for method in ("counts", "circuit"):
    for monitor in (ss.Monitor(library, method=method), ss.Monitor(baseline=8000, method=method)):
        monitor.feed("channel", faulty[:100])
        monitor.status("channel")
        monitor.feed("channel", faulty, np.arange(len(faulty)) / library.rate)

for method in ("counts", "circuit", "literal"):
    ss.compare(noise, noise[::-1], method=method)
    ss.distance_matrix([noise, noise[::-1]], method=method)
