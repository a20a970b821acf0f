import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsmash.detection.assets.predictors import RIDGE
from streamsmash.detection.assets.relations import fit_relations
from streamsmash.detection.kernels.asset_memory import MODELS, RELATED, SPANS
from tests.detection.assets.pump import anomalies_of, arriving, plant, pump
from tests.detection.signals import noise


def predictors(*columns):
    models = fit_relations(np.column_stack(columns), np.ones(len(columns), int))["models"]
    return [sorted(model["predictors"][: max(model["size"], 0)].tolist()) for model in models[:, 0]]


def test_a_channel_takes_the_predictors_that_pay_and_no_more():
    a, b, c, small = noise(4000).reshape(4, -1)
    assert predictors(a + b + 0.1 * small, a, b, c)[::3] == [[1, 2], []]


def test_two_trends_are_not_a_relation():
    a, b = np.linspace(0, 30, 1000) + noise(2000).reshape(2, -1)
    assert predictors(a, b) == [[], []]


def test_the_weights_are_those_of_ridge_regression():
    a, b, small = noise(3000).reshape(3, -1)
    rows = np.column_stack((2 * a - b + 0.1 * small, a, b))
    model = fit_relations(rows, np.ones(3, int))["models"][0, 0]
    standard = (rows - rows.mean(0)) / rows.std(0)
    others = standard[:, model["predictors"][:2]]
    wanted = np.linalg.solve(
        others.T @ others + RIDGE * 1000 * np.eye(2), others.T @ standard[:, 0]
    )
    assert model["weights"][:2] == pytest.approx(wanted)


@pytest.mark.filterwarnings("error")
@given(st.lists(st.sampled_from([0.0, 1.0, np.nan, 1e30, -1e-30]), min_size=3, max_size=40))
def test_no_rows_break_a_fit(values):
    fitted = fit_relations(np.resize(values, (200, 3)), np.full(3, 2))
    used = fitted["models"][fitted["spread"] > 0, MODELS - 1]
    assert np.all(used["limits"] > 0)


def test_the_kernels_averages_are_those_of_the_residuals():
    """The slow twin: rows by a table, residuals by a product, averages one row at a time."""
    fleet, table = plant(), pump(2400)
    assert anomalies_of(fleet, arriving(table)) == []
    members = fleet._assets["pump"].store.members
    standard = (np.column_stack(list(table.values()))[2000:] - members["mean"]) / members["spread"]
    model = members[1]["models"][0]
    others = standard[:, model["predictors"][: model["size"]]]
    residuals = standard[:, 1] - others @ model["weights"][: model["size"]]
    for place, span in enumerate(SPANS):
        average = 0.0
        for residual in residuals:
            average += (residual - average) * 2 / (span + 1)
        assert members[1]["averages"][RELATED, place] == pytest.approx(average, abs=1e-5)
