import json

import numpy as np
import pytest
from support import run_command

import grid_hbf as hbf


@pytest.mark.parametrize(("case", "agc"), [("case39", None), ("kundur", 20), ("case57", None)])
def test_the_critical_gain_is_the_least_that_makes_an_eigenvalue_cross(case, agc):
    model = hbf.build_model(case, agc=agc)
    for row in hbf.detectability(model)[::2]:
        growth = [model.feedback_modes(row.bus, k * row.critical_gain).real.max() for k in (0.3, 0.6, 0.99, 1.01)]
        assert max(growth[:3]) < 1e-6 < growth[3]


def test_placed_pmus_see_more_than_random_ones_and_each_buys_something():
    placed = json.loads(run_command("place", "case30", "--count", 4, "--keep", 1, "--json").stdout)
    model, random = hbf.build_model("case30"), np.random.default_rng(0)

    def worst(sensors):
        return max(row.smallest_mw for row in hbf.detectability(model.with_sensors(sensors)))

    others = (
        [f"{k}_{bus}" for bus in random.choice(30, 4, replace=False) + 1 for k in ("va", "vm")] for _ in range(10)
    )
    sizes = [step["worst_mw"] for step in placed["steps"]]
    assert (placed["buses"][0], len(set(placed["buses"])), sizes) == (1, 4, sorted(sizes, reverse=True))
    assert sizes[-1] == pytest.approx(worst(placed["sensors"]))
    assert sizes[-1] < sorted(map(worst, others))[1]
    with pytest.raises(hbf.InputError, match="between 2 and 30"):
        hbf.place_sensors(model, 1, keep=[1, 2])
