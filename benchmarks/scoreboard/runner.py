"""Plays stories in worker processes. A story that crashes, hangs or kills its process fails, and the others go on."""

import faulthandler
import multiprocessing
import os
import tempfile
import time
import traceback
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from common import ONE_THREAD

from .story import Story, Verdict

TIME_LIMIT = 1800  # s for one story; the longest takes about a minute


def play_story(story: Story, folder: Path) -> Verdict:
    """Play a story in this process. An exception is the story's failure."""
    began = time.process_time()
    try:
        verdict = story.play(folder)
    except Exception as error:
        verdict = Verdict(faults=[f"CRASHED: {error!r:.200}"], traceback=traceback.format_exc())
    verdict.groups = [*story.groups, *verdict.groups]
    verdict.seconds = round(time.process_time() - began, 2)
    return verdict


def _play_in_worker(story: Story) -> Verdict:
    faulthandler.dump_traceback_later(TIME_LIMIT, exit=True)
    with tempfile.TemporaryDirectory() as folder:
        verdict = play_story(story, Path(folder))
    faulthandler.cancel_dump_traceback_later()
    return verdict


class Worker:
    """One process that plays one story at a time, so that its death is known to be that story's."""

    def __init__(self) -> None:
        self._pool = self._new_pool()

    @staticmethod
    def _new_pool() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))

    def start(self, story: Story) -> Future:
        return self._pool.submit(_play_in_worker, story)

    def verdict(self, story: Story, finished: Future) -> Verdict:
        try:
            return finished.result()
        except BrokenProcessPool:
            self._pool = self._new_pool()
            fault = f"CRASHED: its process died, or ran for more than {TIME_LIMIT} s"
            return Verdict(faults=[fault], traceback=fault, groups=story.groups)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def play_all(stories: list[Story], worker_count: int) -> Iterator[tuple[Story, Verdict]]:
    """Yield each story with its verdict, as soon as it is known."""
    os.environ.update(ONE_THREAD)  # the workers inherit it
    waiting = deque(stories)
    workers = [Worker() for _ in range(worker_count)]
    idle = list(workers)
    running: dict[Future, tuple[Worker, Story]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                worker = idle.pop()
                story = waiting.popleft()
                running[worker.start(story)] = worker, story
            for finished in wait(running, return_when=FIRST_COMPLETED).done:
                worker, story = running.pop(finished)
                idle.append(worker)
                yield story, worker.verdict(story, finished)
    finally:
        for worker in workers:
            worker.close()
