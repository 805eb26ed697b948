"""The notebooks are stored without outputs, run in a real kernel, and show what their text says."""

import re

import nbclient
import nbformat
import pytest
from support import ROOT

NOTEBOOKS = ROOT / "notebooks"
SHOWN = {
    "1-find-an-attack": [r"Attack on bus 16: \+1[12]\d MW from 3.0"],
    "2-attack-and-defence": [r"'action': 'isolate', 'bus': 9", r"\b0 events"],
    "3-train-a-detector": [r"15 +monitor +1.0 +1.0", r"15 +least squares +1.0 +(1.0|0.[89])"],
}


def test_every_notebook_is_listed_and_has_no_outputs():
    assert sorted(path.stem for path in NOTEBOOKS.glob("*.ipynb")) == list(SHOWN)
    for name in SHOWN:
        notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4)
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.long
@pytest.mark.parametrize("name", SHOWN)
def test_a_notebook_runs(name, tmp_path):
    notebook = nbclient.execute(nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4), cwd=str(tmp_path))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    text = "\n".join(output.get("text") or output.data.get("text/plain", "") for output in outputs)
    assert [pattern for pattern in SHOWN[name] if not re.search(pattern, text)] == [], text
    assert any("application/vnd.plotly.v1+json" in output.get("data", {}) for output in outputs)
