"""Stories of free play that each need one part of the search, which a single cause never calls on."""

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
    ],
)
def test_overlapping_causes_are_told_apart(name, tmp_path):
    assert story_named(name).play(tmp_path).faults == []
