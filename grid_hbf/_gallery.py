"""The cases, scenarios and scripts that ship with the package. Listing them needs no heavy import."""

import tomllib
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(str(files("grid_hbf.cases")))
CASE_SUFFIXES = (".m", ".mat", ".raw", ".rawx", ".cdf", ".cf", ".txt", ".json", ".xlsx")
NAMED_CASES = {
    "case9": "WSCC 9-bus, 3 machines",
    "kundur": "Kundur's two areas, 11 buses, 4 machines",
    "case14": "IEEE 14-bus, 5 machines",
    "case24_ieee_rts": "IEEE Reliability Test System, 24 buses, 11 machines",
    "case30": "Alsac and Stott's 30-bus, 6 machines",
    "case_ieee30": "IEEE 30-bus, 6 machines",
    "ieee33": "Baran and Wu's 33-bus feeder, 1 machine",
    "case39": "New England 39-bus, 10 machines",
    "case57": "IEEE 57-bus, 7 machines",
    "ieee68": "IEEE 68-bus, New England and New York, 16 machines",
    "rts96": "IEEE Reliability Test System 1996, 73 buses, 33 machines",
    "case118": "IEEE 118-bus, 54 machines",
    "case145": "IEEE 145-bus dynamic test case, 50 machines",
    "case300": "IEEE 300-bus, 69 machines",
}


class Example(NamedTuple):
    """A scenario (TOML) or a script (Python) of the gallery."""

    name: str
    path: Path

    @property
    def is_script(self) -> bool:
        return self.path.suffix == ".py"

    @property
    def description(self) -> str:
        """The first line of a script's docstring, or a scenario's `description`."""
        text = self.path.read_text("utf-8")
        if self.is_script:
            first_line = text.partition("\n")[0]
            return first_line.strip('"')
        return tomllib.loads(text)["description"]


def gallery() -> dict[str, Example]:
    """The scenarios and scripts that ship with the package, by name."""
    paths = sorted((FOLDER / "scenarios").iterdir())
    return {path.stem: Example(path.stem, path) for path in paths if path.suffix in (".toml", ".py")}


def named_cases() -> dict[str, str]:
    """The cases whose figures ship with the package, each with a description."""
    return dict(NAMED_CASES)
