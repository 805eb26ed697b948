"""The list of suites, and the story that a name stands for."""

from dataclasses import fields

from .breadth import Breadth
from .installations import Installation
from .play import Play
from .recordings import Recording
from .sequels import Control, Sequel
from .shifts import Shift
from .story import Story
from .trials import Trial

# The longest stories come first, so that no core idles at the end.
SUITES: dict[str, type[Story]] = {
    suite.suite: suite for suite in (Shift, Play, Breadth, Sequel, Control, Trial, Installation, Recording)
}


def story_named(name: str) -> Story:
    """Return the story with this name. A ValueError says what is wrong with the name."""
    suite_name, *words = name.split("/")
    if suite_name not in SUITES:
        raise ValueError(f"{name}: a story's name starts with one of {', '.join(SUITES)}.")
    suite = SUITES[suite_name]
    if len(words) != len(fields(suite)):
        form = "/".join(field.name.upper() for field in fields(suite))
        raise ValueError(f"{name}: a story of this suite is named {suite_name}/{form}.")
    values = []
    for field, word in zip(fields(suite), words, strict=True):
        choices = suite.choices.get(field.name)
        if choices and word not in choices:
            raise ValueError(f"{name}: the {field.name} is one of {', '.join(choices)}.")
        if field.type is int and not word.isdecimal():
            raise ValueError(f"{name}: the {field.name} is a whole number.")
        values.append(field.type(word))
    return suite(*values)
