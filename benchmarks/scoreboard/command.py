"""The command line of `make bench-accuracy`."""

import argparse
import os
import re
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits

from . import breadth, cache, draws, history, report, runner
from .history import LATEST, Verdicts
from .story import Selection, Story
from .suites import SUITES, story_named

USUAL_NAMES = [name for name in SUITES if name != "controls"]
README_NAMES = ["play", "trials", "recordings", "calibration", "quiet"]
README_SELECTION = Selection("readme", seed=21000, draws=(21001, 21002))
INTERRUPTED = 130  # the exit status after Ctrl-C

Parts = dict[str, Callable[[], None]]


def _whole_number(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"should be a whole number from {least} on, not {text}")
        return int(text)

    return parse


def _parser(parts: Parts) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="make bench-accuracy ARGS=",
        description="Play stories to the monitor, and show which a change has won and lost. See docs/validation.md.",
        epilog="The exit status is 1 if a story crashed or none could be played, and 0 otherwise.",
    )
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"suites ({', '.join(SUITES)}), single stories, or other benchmarks ({', '.join(parts)}); "
        "by default every suite but the controls",
    )
    which = parser.add_argument_group("which stories")
    form = which.add_mutually_exclusive_group()
    form.add_argument("--quick", action="store_true", help="a few of each suite, in about three minutes")
    form.add_argument("--readme", action="store_true", help="the sets behind the README's figures")
    which.add_argument("--seed", type=_whole_number(0), help="the first seed; by default 0")
    which.add_argument("--stories", type=_whole_number(1), help="how many seeds of play, breadth and sequels")
    which.add_argument("--draws", type=_whole_number(0), nargs="+", help="ANDES's seeds; by default the first seed + 1")
    which.add_argument("--grids", nargs="+", help=f"for ANDES: {', '.join(draws.CASE_FILES)}; for shifts also *-lively")
    which.add_argument("--match", metavar="TEXT", default="", help="only the stories whose name holds this text")
    which.add_argument("--failed", action="store_true", help="only the stories that fail in the baseline")
    which.add_argument("--no-andes", action="store_true", help="leave out what ANDES would have to draw first")
    which.add_argument("--redraw", action="store_true", help="size the attacks of breadth anew, by today's monitor")

    verdicts = parser.add_argument_group("verdicts")
    verdicts.add_argument("--save", metavar="BASELINE", help="store the verdicts under this name too")
    verdicts.add_argument("--against", metavar="BASELINE", default=LATEST, help="by default each story's last verdict")
    verdicts.add_argument("--show", metavar="BASELINE", help="play nothing, and report these stored verdicts")
    verdicts.add_argument("--replay", metavar="STORY", help="play one story, print its events, and store nothing")
    verdicts.add_argument("--out", type=Path, metavar="DIR", help="a new folder for the replayed story's files")
    verdicts.add_argument("--verbose", action="store_true", help="also print the stories that hold")
    parser.add_argument("--workers", type=_whole_number(1), default=os.cpu_count(), help="by default one for each core")
    return parser


def _check(args: argparse.Namespace) -> None:
    """Raise a ValueError for options that cannot be followed."""
    if args.readme and (args.seed is not None or args.stories or args.draws or args.grids):
        raise ValueError("--readme has its own seeds, draws and grids.")
    if args.out and not args.replay:
        raise ValueError("--out goes with --replay.")
    if args.out and args.out.exists():
        raise ValueError(f"{args.out} already exists. Choose another name, or remove it.")
    if args.save and not re.fullmatch(r"[\w.-]+", args.save):
        raise ValueError("A baseline's name is made of letters, digits, dots and dashes.")
    stored = history.stored_names()
    for name in (args.against, args.show):
        if name not in (None, LATEST, *stored):
            raise ValueError(f"No verdicts are stored as '{name}'. There are: {', '.join(stored) or 'none'}.")


def _selection(args: argparse.Namespace) -> Selection:
    if args.readme:
        return README_SELECTION
    seed = args.seed or 0
    return Selection(
        form="quick" if args.quick else "full",
        seed=seed,
        stories=args.stories,
        draws=tuple(args.draws or [seed + draws.REFERENCE_SEED]),
        grids=tuple(args.grids or ()),
    )


def _chosen_stories(names: list[str], args: argparse.Namespace) -> list[Story]:
    stories: list[Story] = []
    for name in names:
        if name in SUITES:
            stories += SUITES[name].select(_selection(args))
        elif "/" in name:
            stories.append(story_named(name))
        else:
            raise ValueError(f"'{name}' is no suite, story or benchmark. --help lists them.")
    if args.failed:
        failing = {name for name, verdict in history.load(args.against).items() if verdict.faults}
        stories = [story for story in stories if story.name in failing]
    return [story for story in dict.fromkeys(stories) if args.match in story.name]


def _playable(stories: list[Story], args: argparse.Namespace) -> list[Story]:
    """Get what the stories need, and return those for which it could be had."""
    cache.drop_old_plants()
    if args.redraw:
        breadth.forget_stories()
    if not args.no_andes:
        draws.draw_missing([story.needed_draw for story in stories if story.needed_draw], args.workers)
    return [story for story in stories if not story.what_is_missing()]


def _print_missing(stories: list[Story]) -> None:
    missing = Counter((story.suite, story.what_is_missing()) for story in stories)
    for (suite, reason), count in missing.items():
        if reason:
            print(f"Left out {count} of the {suite}: {reason}.")


def _exit_status(verdicts: Verdicts) -> int:
    crashed = [name for name, verdict in verdicts.items() if verdict.traceback]
    if crashed:
        print(f"\n{len(crashed)} CRASHED. For a traceback: --replay {crashed[0]}")
    if not verdicts:
        print("No story was played.")
    return 1 if crashed or not verdicts else 0


def _replay(story: Story, args: argparse.Namespace) -> int:
    if not _playable([story], args):
        _print_missing([story])
        return 1
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        folder = args.out or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        verdict = runner.play_story(story, folder)
    report.print_story(story.name, verdict)
    if args.out:
        print(f"Wrote {', '.join(sorted(path.name for path in args.out.iterdir()))} to {args.out}.")
    return 1 if verdict.traceback else 0


def _show(args: argparse.Namespace) -> int:
    verdicts = {name: verdict for name, verdict in history.load(args.show).items() if args.match in name}
    report.print_summary(verdicts)
    if args.against != args.show:
        report.print_changes(history.load(args.against), verdicts, args.against)
    return _exit_status(verdicts)


def _score(wanted: list[Story], args: argparse.Namespace) -> int:
    """Play the stories, store their verdicts and report. After Ctrl-C, do that for those that were finished."""
    stories = _playable(wanted, args)
    baseline = history.load(args.against)
    verdicts: Verdicts = {}
    began = time.monotonic()
    try:
        for story, verdict in runner.play_all(stories, args.workers):
            verdicts[story.name] = verdict
            if args.verbose or not verdict.holds:
                print(f"[{len(verdicts)}/{len(stories)}] {story.name}: {verdict}", flush=True)
    except KeyboardInterrupt:
        print(f"\nInterrupted after {len(verdicts)} of {len(stories)} stories.")

    run_name = time.strftime("%Y%m%d-%H%M%S")
    if verdicts:
        for name in filter(None, (run_name, LATEST, args.save)):
            history.store(name, verdicts)
        report.print_summary(verdicts)
        report.print_changes(baseline, verdicts, args.against)
        print(f"\nPlayed {len(verdicts)} in {time.monotonic() - began:.0f} s, and stored as '{args.save or run_name}'.")
    _print_missing(wanted)
    return INTERRUPTED if len(verdicts) < len(stories) else _exit_status(verdicts)


def main(parts: Parts, arguments: list[str] | None = None) -> int:
    """Run what the arguments ask for, and return the exit status. `parts` are the benchmarks that have no stories."""
    parser = _parser(parts)
    args = parser.parse_intermixed_args(arguments)
    names = args.names or (README_NAMES if args.readme else USUAL_NAMES)
    story_names = [name for name in names if name not in parts]
    try:
        _check(args)
        stories = [story_named(args.replay)] if args.replay else _chosen_stories(story_names, args)
    except ValueError as error:
        print(error, file=sys.stderr)
        return 2
    if args.replay:
        return _replay(stories[0], args)
    if args.show:
        return _show(args)

    status = _score(stories, args) if story_names else 0
    if status != INTERRUPTED:
        for name in names:
            if name in parts:
                parts[name]()
    return status
