"""The search for a worst attack, which goes on beside the simulation."""

import logging
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import grid_hbf as hbf

from .actions import KINDS, Change, read_fields

WORST_KINDS = ("worst", "worst-unseen")

_MAX_SECONDS = 300  # the longest attack that `worst_attack` works out
_PLANNED_START = 10.0  # seconds; the attack is planned for a monitor that has settled, and then moved to the present
_WAIT = 0.1  # seconds between looks at whether the search has been called off
_CLOSING_WAIT = 2.0  # seconds
_COMMAND = (sys.executable, "-P", "-c", f"import {__name__} as search; search.answer_question()")


class Request(NamedTuple):
    """What the visitor asks for. `kind` is one of WORST_KINDS."""

    kind: str
    mw: float
    seconds: float

    @property
    def label(self) -> str:
        return KINDS[self.kind].label


def read_request(kind: str, values: list[Any]) -> Request:
    """Check the attack form, and return what it asks for. `values` follow the kind's fields."""
    numbers = read_fields(KINDS[kind], values)
    if numbers["mw"] <= 0:
        raise hbf.InputError("The worst attack's size must be more than 0 MW. It uses both signs by itself.")
    if not 0 < numbers["lasts"] <= _MAX_SECONDS:
        raise hbf.InputError(f"The worst attack must last more than 0 and at most {_MAX_SECONDS} s.")
    return Request(kind, numbers["mw"], numbers["lasts"])


class Search:
    """Works out a worst attack on its own thread, which starts at once, and hands itself to `launch` when it is done.

    `launch` returns False if it cannot take the attack yet, and is then called again.
    """

    def __init__(self, model: hbf.Model, request: Request, launch: Callable[["Search"], bool]) -> None:
        self.request = request
        self.began = time.monotonic()
        self.cancelled = False
        self.attacks: list[hbf.LoadProfile] = []
        self.refusal = ""  # why no attack was launched
        self._model = model
        self._launch = launch
        self._thread = threading.Thread(target=self._main, daemon=True)
        self._thread.start()

    @property
    def is_busy(self) -> bool:
        """Whether the thread is still at work, as it may be for a while after it is cancelled."""
        return self._thread.is_alive()

    def close(self) -> None:
        """Call the search off, and give it a moment to end its process, which might otherwise outlive the server."""
        self.cancelled = True
        self._thread.join(_CLOSING_WAIT)

    def change(self) -> Change:
        """Return the change that starts the attacks that were found."""

        def change(scenario: hbf.Scenario, now: float) -> dict[str, Any]:
            moved = [attack.replace(start=now, stop=now + self.request.seconds) for attack in self.attacks]
            return {"attacks": [*scenario.attacks, *moved]}

        return change

    def describe(self) -> str:
        """Describe what was found. An unseen attack is often far smaller than it was allowed to be."""
        buses = f"bus {self.attacks[0].bus}" if len(self.attacks) == 1 else f"{len(self.attacks)} buses"
        return f"{self.request.label}, ±{_peak_mw(self.attacks):.4g} MW at {buses}"

    def _main(self) -> None:
        try:
            self.attacks = self._find()
            if not self.attacks and not self.cancelled:
                raise hbf.InputError("none was found. Let it last longer.")
            while not self.cancelled and not self._launch(self):
                time.sleep(_WAIT)
        except hbf.InputError as error:
            reason = str(error).removeprefix("worst_attack: ")
            self.refusal = f"{self.request.label}: {reason}"
        except Exception as error:
            logging.getLogger(__name__).exception("The search for a worst attack failed")
            self.refusal = f"{self.request.label}: the search failed unexpectedly ({type(error).__name__})."

    def _find(self) -> list[hbf.LoadProfile]:
        if self.request.kind == "worst":
            return _worst_attack(self._model, self.request)
        return self._find_in_process()

    def _find_in_process(self) -> list[hbf.LoadProfile]:
        """A long search has a process of its own, which can be ended and does not hold up the simulation's Python."""
        with tempfile.TemporaryFile() as question:
            pickle.dump((self._model, self.request), question)
            question.seek(0)
            process = subprocess.Popen(_COMMAND, stdin=question, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        with process:
            while not self.cancelled:
                with suppress(subprocess.TimeoutExpired):
                    output, errors = process.communicate(timeout=_WAIT)
                    return _read_answer(process.returncode, output, errors)
            process.kill()
        return []


def answer_question() -> None:
    """Be the search's process: read a model and a request, and write the attacks or why they are refused."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then ends this process
    model, request = pickle.load(sys.stdin.buffer)
    answer: list[hbf.LoadProfile] | str
    try:
        with threadpool_limits(1):
            answer = _worst_attack(model, request)
    except hbf.InputError as error:
        answer = str(error)
    pickle.dump(answer, sys.stdout.buffer)


def _read_answer(status: int, output: bytes, errors: bytes) -> list[hbf.LoadProfile]:
    if status < 0:
        raise hbf.InputError("the search was ended from outside, perhaps for lack of memory.")
    if status > 0:
        raise RuntimeError(errors.decode(errors="replace"))
    answer = pickle.loads(output)
    if isinstance(answer, str):
        raise hbf.InputError(answer)
    return answer


def _worst_attack(model: hbf.Model, request: Request) -> list[hbf.LoadProfile]:
    stop = _PLANNED_START + request.seconds
    return hbf.worst_attack(model, request.mw, start=_PLANNED_START, stop=stop, unseen=request.kind == "worst-unseen")


def _peak_mw(attacks: list[hbf.LoadProfile]) -> float:
    """Return the most that the profiles draw together, whatever the signs. They are stairs, or share their times."""
    profiles = [np.array(attack.points) for attack in attacks]
    times = np.unique(np.concatenate([profile[:, 0] for profile in profiles]))
    total_mw = np.zeros(len(times))
    for profile in profiles:
        points_passed = np.searchsorted(profile[:, 0], times, side="right")
        total_mw += abs(np.r_[0, profile[:, 1]][points_passed])
    return float(total_mw.max())
