"""Reads a recording as the frames that a server is to send."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from .._errors import InputError
from .._files import read_json
from .._notes import Caution, ranked
from .._types import Array
from .client import SCHEME
from .encoders import Encoder, FrameEncoder, Sensing, SignalEncoder
from .feed import ANNOUNCED_FILE, MEASUREMENTS_FILE, merged_packets, open_source
from .source import Source


class Replay:
    """A recording with its `encoder`. Iterating yields (frame number, packets), with the recording's own gaps.

    A run folder is sent as phasors, as its scenario would be. Any other recording keeps its names and units.
    """

    def __init__(self, recording: str, rate: float | None = None) -> None:
        if recording.lower().startswith(SCHEME):
            raise InputError(f"{recording[:100]} is a stream already. Give a scenario or a recording.")
        source = open_source(recording, rate)
        self._source = source
        sensing = _sensing_of_run(source)
        self.encoder: FrameEncoder = Encoder(sensing) if sensing else SignalEncoder(source)
        frames = source.frames(list(range(len(source.signals))))
        first = next(frames, None)  # so that a file which cannot be read is refused before anyone connects
        if first is None:
            raise InputError(f"{source.name}: it holds no frames.")
        self._frames = chain([first], frames)

    @property
    def warnings(self) -> list[str]:
        """What has been dropped or assumed so far."""
        notes = list(self._source.warnings)
        path = Path(self._source.name)
        announced = path.with_name(ANNOUNCED_FILE)
        if path.name == MEASUREMENTS_FILE and announced.is_file():
            notes.append(Caution(f"A stream carries no announced changes. Give the monitor --announced {announced}."))
        return ranked(notes)

    def __iter__(self) -> Iterator[tuple[int, Array]]:
        for number, rows in self._frames:
            yield number, merged_packets(rows)


def _sensing_of_run(source: Source) -> Sensing | None:
    """Return the channels, rate and frequency of a run folder's measurements, or None for any other recording."""
    path = Path(source.name)
    if path.name != MEASUREMENTS_FILE:
        return None
    try:
        grid = read_json(path.with_name("run.json"))["grid"]
        sensing = Sensing(grid["channels"], source.rate, grid["hz"])
    except (ValueError, KeyError, TypeError):
        return None
    is_as_saved = [(signal.name, signal.unit) for signal in source.signals] == [(name, "") for name in sensing.channels]
    return sensing if is_as_saved else None
