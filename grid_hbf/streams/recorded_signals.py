"""How a replayed recording names its signals in a stream, so that the recording's own map fits the stream too.

The recording is one PMU with a reserved station name. Each signal is an analog that is named "<name> [<unit>]".
"""

from .._errors import InputError
from .configuration import LONG_NAME_BYTES
from .pmu import Pmu
from .source import Signal, Source

_STATION = "grid_hbf recording"
_STATION_OF_UNKNOWN_HZ = "grid_hbf recording, of any nominal frequency"  # a configuration can only say 50 or 60 Hz


def recording_pmu(source: Source, idcode: int, format_bits: int) -> Pmu:
    """Return the PMU that stands for a recording."""
    analogs = tuple(f"{signal.name} [{signal.unit}]" for signal in source.signals)
    for analog in analogs:
        if len(analog.encode()) > LONG_NAME_BYTES:
            raise InputError(f"{source.name}: '{analog[:60]}…' is longer than the {LONG_NAME_BYTES} bytes of a name.")
    station = _STATION if source.hz in (50, 60) else _STATION_OF_UNKNOWN_HZ
    return Pmu(station, idcode, format_bits, (), (), 50 if source.hz == 50 else 60, analogs)


def is_recording(pmu: Pmu) -> bool:
    return pmu.station in (_STATION, _STATION_OF_UNKNOWN_HZ)


def signal_of(analog: str) -> Signal:
    """Return the recording's signal that is sent under this name."""
    name, _, unit = analog.removesuffix("]").rpartition(" [")
    return Signal(name, unit)


def stated_hz(pmu: Pmu) -> float | None:
    """Return a PMU's nominal frequency, unless it stands for a recording that states none."""
    return None if pmu.station == _STATION_OF_UNKNOWN_HZ else float(pmu.hz)
