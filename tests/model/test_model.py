import numpy as np
import pytest
from support import DATA, SYSTEMS, recording, recordings, system_inputs

import grid_hbf as hbf
from grid_hbf.model import physics_of


@pytest.mark.parametrize("system", SYSTEMS)
def test_eigenvalues_are_those_of_andes(system):
    expected = np.loadtxt(DATA / "recordings" / system / "modes.csv", delimiter=",", skiprows=1) @ [1, 1j]
    distances = abs(hbf.build_model(*system_inputs(system)).modes[:, None] - expected)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-4


def respond(model, table, truth):
    """The discrete model's channels. A step that begins between two frames acts for its share of that frame."""
    state, rows = np.zeros(len(model.transition_matrix)), []
    transition, inputs, feedthrough = model.transition_matrix, model.input_matrix, model.feedthrough_matrix
    for frame in range(len(table)):
        mean, last = np.zeros((2, len(model.load_buses)))
        for step in truth:
            begun, ended = (np.clip(frame - 60 * (step[key] or 1e9), 0, 1) for key in ("start", "stop"))
            mean[model.load_buses.index(step["bus"])] = step["mw"] * (begun - ended)
            last[model.load_buses.index(step["bus"])] = step["mw"] * (begun > 1e-6 >= ended)
        state = transition @ state + inputs @ mean
        rows.append(model.measurement_matrix @ state + feedthrough @ last)
    return np.array(rows)


@pytest.mark.parametrize(("system", "name"), recordings(SYSTEMS, ["step-a", "step-b", "step-c"]))
def test_the_linear_response_matches_andes(system, name):
    model, (_, table, truth) = hbf.build_model(*system_inputs(system)), recording(system, name)
    n = len(model.machines)
    expected = table[:, -n:] - 60
    assert np.linalg.norm(respond(model, table, truth)[:, n:] - expected) < 0.02 * np.linalg.norm(expected)


def test_bus_phasors_and_their_feedthrough_match_andes():
    names, table, truth = recording("case14-classical", "step-b.pmu")
    model = hbf.build_model(*system_inputs("case14-classical"), sensors=names[1:])
    np.testing.assert_allclose(model.operating_point, table[0, 1:], atol=1e-3)
    ours, expected = respond(model, table, truth), table[:, 1:] - table[0, 1:]
    for part in (lambda rows: rows[:, 14:], lambda rows: rows[:, 1:14] - rows[:, :1]):
        assert np.linalg.norm(part(ours) - part(expected)) < 0.04 * np.linalg.norm(part(expected))


def test_the_dc_model_is_the_kron_reduced_laplacian():
    # In case9 each machine hangs on a ring of six unit branches. Two neighbours are then a star with legs of
    # 1 + 2/3, which is a triangle with sides of 5.
    model = hbf.build_model("case9", network="dc")
    np.testing.assert_allclose(physics_of(model).reduction.by_angle, 100 * (3 * np.eye(3) - 1) / 5)
    np.testing.assert_allclose(physics_of(model).load_effects.sum(axis=0), 1)


def test_channels_are_angles_then_frequencies_by_bus_number():
    assert hbf.build_model("case9").channels == ["delta_1", "delta_2", "delta_3", "freq_1", "freq_2", "freq_3"]
    assert "delta_9055" in hbf.build_model("case300").channels


@pytest.mark.parametrize(
    ("sensors", "message"), [("freq_5", "has no machine"), ("va_77", "no bus 77"), ("pmus", "Did you mean 'pmu'")]
)
def test_impossible_sensors_are_refused(sensors, message):
    with pytest.raises(hbf.InputError, match=message):
        hbf.build_model("case9", sensors=sensors)
