"""What every release keeps: its public surface, its stored formats, its layers, its manual and its installation."""

import ast
import functools
import graphlib
import inspect
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
import sysconfig
import urllib.request
from collections import defaultdict

import pytest
import typer
from support import DATA, ROOT, address, peer, running

import grid_hbf as hbf
from grid_hbf.cli.commands import app

LAYERS = ["filtering", "network", "model", "monitor", "detectors", "planning", "attacks", "adversary", "simulation"]
LAYERS += ["results", "reports", "runs", "streams", "service", "studies", "cli"]
MONITOR_LAYERS = [
    "priors",
    "numerics",
    "wording",
    "results",
    "design",
    "installation",
    "baseline",
    "intake",
    "causes",
    "hypotheses",
]
MONITOR_LAYERS += ["search", "recovery", "mixture", "report", "health", "detector", "monitor"]
SOURCES = [*(ROOT / "grid_hbf").rglob("*.py"), *(ROOT / "dashboards").glob("*.py")]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MADE_BY_THE_LIBRARY = ("Model", "Result", "Sample", "Study", "FilterEstimate", "Placement")
FORMAT_1 = DATA / "formats" / "1"


def _parameters(name, function):
    """One line for each parameter, with its position if it can be given by position."""
    for at, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name != "self" and not parameter.name.startswith("_"):
            yield f"{name}({parameter.name}{'' if parameter.kind >= parameter.KEYWORD_ONLY else f' @{at}'})"


def surface():
    for module in (hbf, hbf.filtering):
        for name in module.__all__:
            yield (title := f"{module.__name__}.{name}")
            if not inspect.isclass(thing := getattr(module, name)):
                yield from _parameters(title, thing)
                continue
            members = {
                key: value
                for base in thing.__mro__[::-1]
                if "grid_hbf" in base.__module__
                for key, value in vars(base).items()
            }
            fields = {
                name
                for base in thing.__mro__
                if "grid_hbf" in base.__module__
                for name in inspect.get_annotations(base)
            }
            if name in MADE_BY_THE_LIBRARY:
                del members["__init__"]
            for member in {*members, *fields, *getattr(thing, "model_fields", ())}:
                if not member.startswith(("_", "model_")):
                    yield f"{title}.{member}"
                if (member == "__init__" or member[0] != "_") and inspect.isfunction(members.get(member)):
                    yield from _parameters(f"{title}.{member}", members[member])
    for name, command in typer.main.get_command(app).commands.items():
        yield from (
            f"grid-hbf {name} {option}"
            for parameter in command.params
            for option in parameter.opts + parameter.secondary_opts
        )


def test_the_public_surface_is_the_listed_one():
    listed, actual = set((ROOT / "tests" / "public_api.txt").read_text().splitlines()), set(surface())
    assert listed - actual == set(), "released names must keep working"
    assert actual - listed == set(), "add new names to the list, if they are meant to be kept for good"


def test_names_that_left_the_monitors_package_are_still_found_there():
    from grid_hbf.monitor.placement import Placement, place_sensors

    from grid_hbf.monitor import ChiSquareDetector, Detectability, PaperFilter, detectability

    for found in (ChiSquareDetector, PaperFilter, Placement, detectability, place_sensors):
        assert found is getattr(hbf, found.__name__)
    assert pickle.loads(b"cgrid_hbf.monitor.limits\nDetectability\n.") is Detectability


def test_the_manual_names_every_public_name():
    manual = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in (*hbf.__all__, *hbf.filtering.__all__) if f"`{name}`" not in manual] == []


def test_format_1_scenarios_and_machine_data_open_whole():
    scenario = hbf.Scenario.load(FORMAT_1 / "every-key.toml")
    assert len({action.kind for action in (*scenario.attacks, *scenario.disturbances)}) == 18
    assert (scenario.channel.fakes, scenario.monitor.buses, scenario.noise, scenario.hz) == (
        "near",
        (5,),
        {"va": 0.1},
        50,
    )
    assert [(machine.h, machine.droop) for machine in scenario.model.machines] == [
        (23.64, 0.05),
        (6.4, None),
        (3.01, None),
    ]
    assert scenario.run().outcome == "completed"


def test_format_1_run_folders_maps_and_studies_open_whole(tmp_path):
    result = hbf.Result.load(FORMAT_1 / "run")
    assert (result.frames, len(result.truth), len(result.actual), result.metrics["located"]) == (31, 31, 31, True)
    assert [event.to_dict() for event in result.events] == json.loads((FORMAT_1 / "run" / "events.json").read_text())
    assert hbf.Feed(
        "case9", FORMAT_1 / "run" / "measurements.csv", channel_map=FORMAT_1 / "map.csv"
    ).model.channels == ["freq_2"]
    folder = shutil.copytree(FORMAT_1 / "study", tmp_path / "study")
    resumed = hbf.run_study(
        hbf.Scenario.load(folder), 3, sweep={"attack.mw": [20]}, detectors=["monitor"], workers=1, out=folder
    )
    assert (resumed.timing["resumed_runs"], len(resumed.runs)) == (2, 3)


@functools.cache
def modules():
    return {".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text()) for path in SOURCES}


def imports(name, tree, known):
    """The modules of the package that one imports anywhere, also inside a function or for typing."""
    for node in (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.level):
        base = ".".join([*name.split(".")[: -node.level], *filter(None, [node.module])])
        for alias in node.names:
            yield next(module for module in (f"{base}.{alias.name}", base, f"{base}.__init__") if module in known)


def test_no_modules_import_each_other_in_a_ring():
    trees = modules()
    graph = {name: set(imports(name, tree, trees)) - {"grid_hbf.__init__"} for name, tree in trees.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(trees)


def test_no_package_touches_the_private_attributes_of_another():
    used, own = defaultdict(set), defaultdict(set)
    for name, tree in modules().items():
        for node in ast.walk(tree):
            package = name.split(".")[1] if name.startswith("grid_hbf") else "dashboards"
            if isinstance(node, ast.Attribute):
                is_own = ast.unparse(node.value) == "self"  # a subclass may use what it inherits
                (own if is_own else used)[package].add(node.attr)
            elif isinstance(node, ast.FunctionDef | ast.AnnAssign):
                own[package].add(getattr(node, "name", None) or ast.unparse(node.target))
            elif isinstance(node, ast.ClassDef):
                own[package] |= {ast.unparse(line.targets[0]) for line in node.body if isinstance(line, ast.Assign)}
    foreign = {package: {n for n in names - own[package] if re.match("_[a-z]", n)} for package, names in used.items()}
    others = {"_replace", "_asdict", "_ppc", "_pd2ppc_lookups", "_exit"}  # named tuples', pandapower's and Python's
    assert {package: names - others for package, names in foreign.items() if names - others} == {}


@pytest.mark.parametrize(("parent", "layers"), [("grid_hbf.", LAYERS), ("grid_hbf.monitor.", MONITOR_LAYERS)])
def test_packages_import_only_those_before_them(parent, layers):
    def layer_of(module):
        part = module.removeprefix(parent).partition(".")[0]
        return layers.index(part) if module.startswith(parent) and part in layers else -1

    trees = modules()
    layered = [name for name in trees if layer_of(name) >= 0]
    assert {layer_of(name) for name in layered} == set(range(len(layers)))
    for name in layered:
        assert [used for used in imports(name, trees[name], trees) if layer_of(used) > layer_of(name)] == [], name


def test_the_dashboard_uses_only_the_public_surface():
    for path in (ROOT / "dashboards").glob("*.py"):
        assert not re.search(r"from (grid_hbf|\.\.)|import grid_hbf\.", path.read_text()), path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_the_manuals_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text()
    for language, code in re.findall(r"```(python|toml)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(compile(code, page.name, "exec"), {"__name__": "example"})
        else:
            (tmp_path / "example.toml").write_text(code)
            assert hbf.Scenario.load("example.toml").run().metrics["located"]
    assert [link for link in re.findall(r"\]\(([^)#]+)", text) if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("route", ["wheel", "git"])
@pytest.mark.long
def test_an_installed_copy_works_outside_the_checkout(route, tmp_path):
    """The dependencies are borrowed from this environment, so nothing is downloaded."""
    source = tmp_path / "source"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "tests", "build", "*.egg-info", "__pycache__"))
    pip, offline = [sys.executable, "-m", "pip", "--quiet"], ["--no-deps", "--no-build-isolation", "--no-index"]
    if route == "git":
        peer("git")
        for words in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "test"],
        ):
            subprocess.run(["git", *words], cwd=source, check=True, capture_output=True)
        what = f"git+{source.as_uri()}"
    else:
        subprocess.run([*pip, "wheel", *offline, "-w", tmp_path, source], check=True)
        (what,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "install", *offline, "--target", tmp_path / "site", what], check=True)
    shutil.rmtree(source)

    # Without the site module, the editable install of the checkout cannot be found.
    paths = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")])
    command, options = (
        [sys.executable, "-S", tmp_path / "site" / "bin" / "grid-hbf"],
        {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": paths}},
    )
    assert (
        "Attack on bus"
        in subprocess.run([*command, "run", "random-victim"], capture_output=True, text=True, **options).stdout
    )
    with (
        running("dashboard", "--port", 0, "--no-browser", command=command, **options) as server,
        urllib.request.urlopen(address(server) + "assets/3-console.js") as answer,
    ):
        assert b"poll" in answer.read()
