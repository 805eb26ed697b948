"""Stored verdicts, and what has changed between two sets of them."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from . import cache
from .story import Verdict

LATEST = "latest"  # the name of the set that has each story's last verdict

Verdicts = dict[str, Verdict]  # by the story's name


def _path(name: str) -> Path:
    return cache.home() / "verdicts" / f"{name}.json"


def stored_names() -> list[str]:
    return sorted(path.stem for path in _path(LATEST).parent.glob("*.json"))


def load(name: str) -> Verdicts:
    """Return the verdicts that are stored under a name, which may be none."""
    if not _path(name).exists():
        return {}
    return {story: Verdict(**fields) for story, fields in json.loads(_path(name).read_text()).items()}


def store(name: str, verdicts: Verdicts) -> None:
    """Add verdicts to those under a name. They replace earlier ones on the same stories."""
    merged = load(name) | verdicts
    with cache.written_whole(_path(name)) as draft:
        draft.write_text(json.dumps({story: asdict(verdict) for story, verdict in merged.items()}, indent=1))


@dataclass
class Comparison:
    """The names of the stories that two sets of verdicts share, by what became of them."""

    won: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    better: list[str] = field(default_factory=list)  # these fail in both sets
    worse: list[str] = field(default_factory=list)
    same: list[str] = field(default_factory=list)
    redrawn: list[str] = field(default_factory=list)  # of all those, the ones whose causes are not the same


def compare(before: Verdicts, after: Verdicts) -> Comparison:
    """Compare the stories that were judged both times."""
    comparison = Comparison()
    for name, new in after.items():
        old = before.get(name)
        if old is None or old.left_out or new.left_out:
            continue
        if new.holds and not old.holds:
            comparison.won.append(name)
        elif old.holds and not new.holds:
            comparison.lost.append(name)
        elif new.badness < old.badness:
            comparison.better.append(name)
        elif new.badness > old.badness:
            comparison.worse.append(name)
        else:
            comparison.same.append(name)
        if old.causes and new.causes and old.causes != new.causes:
            comparison.redrawn.append(name)
    return comparison
