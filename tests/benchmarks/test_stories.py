"""Stories of the scoreboard that each need one part of the monitor, which a single cause never calls on."""

import pytest
from scoreboard.suites import story_named


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        pytest.param("play/case14/rotor/9008", id="a-birth-is-likelier-after-another"),
        pytest.param("play/case14/rotor/9007", id="an-edge-is-tried-when-it-is-due"),
        pytest.param("play/case14/rotor/9012", id="a-lost-frame-is-not-taken-for-a-quiet-one"),
        pytest.param("play/case39/rotor/9003", id="a-trip-is-tried-beside-a-jump"),
        pytest.param("play/case118/rotor/13", id="a-ramp-halts"),
        pytest.param("play/case118/rotor/9010", id="close-rivals-get-the-same-change"),
        pytest.param("sequels/trip-unseen/22", id="no-look-at-an-outage-after-new-inertias"),
    ],
)
def test_the_story_holds(name, tmp_path):
    assert story_named(name).play(tmp_path).faults == []
