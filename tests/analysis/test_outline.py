import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamsmash.analysis.outline import MOST_BINS, Outline


@given(st.lists(st.integers(0, 9000), min_size=1, max_size=6), st.integers(1, 50))
def test_each_bin_has_the_extremes_of_its_samples_however_they_were_cut(sizes, step):
    positions = np.arange(sum(sizes)) * step
    values = np.random.default_rng(0).normal(size=len(positions))
    values[::7] = np.nan
    outline = Outline()
    for part in np.split(np.arange(len(values)), np.cumsum(sizes)):
        outline.add(positions[part], values[part])
    lows, highs = np.full((2, len(outline.lows)), np.nan)
    np.fmin.at(lows, positions // outline.width, values)
    np.fmax.at(highs, positions // outline.width, values)
    np.testing.assert_array_equal([outline.lows, outline.highs], [lows, highs])
    assert len(outline.lows) <= MOST_BINS
