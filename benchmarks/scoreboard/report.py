"""What the scoreboard prints: each suite's figures, the stories won and lost, and one story in full."""

from collections import Counter, defaultdict

from .history import Verdicts, compare
from .story import Story, Verdict
from .suites import SUITES


def _figures(suite: type[Story], verdicts: list[Verdict]) -> str:
    judged = [verdict for verdict in verdicts if not verdict.left_out]
    text = f"{sum(verdict.holds for verdict in judged)} of {len(judged)} hold"
    crashes = sum(bool(verdict.traceback) for verdict in judged)
    if crashes:
        text += f", {crashes} CRASHED"
    if len(judged) < len(verdicts):
        text += f", {len(verdicts) - len(judged)} left out"
    counts: Counter = Counter()
    for verdict in judged:
        counts.update(verdict.counts)
    details = suite.figures(counts)
    return f"{text}; {details}" if details else text


def print_summary(verdicts: Verdicts) -> None:
    """Print a line for each suite, and under it one for each of its groups."""
    for suite_name, suite in SUITES.items():
        own = [verdict for name, verdict in verdicts.items() if name.startswith(f"{suite_name}/")]
        if not own:
            continue
        seconds = sum(verdict.seconds for verdict in own)
        print(f"\n{suite_name} ({seconds:.0f} s): {_figures(suite, own)}")
        groups = defaultdict(list)
        for verdict in own:
            for group in verdict.groups:
                groups[group].append(verdict)
        if len(groups) > 1:
            for group, members in sorted(groups.items()):
                print(f"  {group}: {_figures(suite, members)}")


def print_changes(before: Verdicts, after: Verdicts, baseline: str) -> None:
    """Print the stories whose verdict differs from the baseline's, with the reasons."""
    changes = compare(before, after)
    changed = {"won": changes.won, "lost": changes.lost, "better": changes.better, "worse": changes.worse}
    compared = sum(map(len, changed.values())) + len(changes.same)
    if not compared:
        print(f"\nNone of these stories has a verdict in '{baseline}' to compare with.")
        return
    totals = ", ".join(f"{len(names)} {label}" for label, names in changed.items())
    print(f"\nAgainst '{baseline}', on {compared} of {len(after)} stories: {totals}.")
    for label, names in changed.items():
        for name in sorted(names):
            print(f"  {label} {name}\n      was: {before[name]}\n      now: {after[name]}")
    if changes.redrawn:
        print(f"These stories were drawn differently, so the change may not be the monitor's: {changes.redrawn}")


def print_story(name: str, verdict: Verdict) -> None:
    for title, lines in (("What happened", verdict.causes), ("Events", verdict.events), ("Warnings", verdict.warnings)):
        print(f"{title}:")
        for line in lines or ["none"]:
            print(f"  {line}")
    if verdict.traceback:
        print(verdict.traceback)
    print(f"{name}: {verdict}")
