"""What an effect may be: a file for each family of causes, and the read-out that weighs them all."""

from .cause import Cause
from .faults import HeavyFault, InductiveFault
from .loads import FewBuses, OneBus, UnloadedBus, Widespread
from .machines import RoughTrip, Shaft, UnitTrip
from .reactive import Reactive, Setpoint, TapChange
from .sensors import BadChannel, BadChannels

# Every new track is weighed against those of these that allow its shape.
CAUSES: tuple[Cause, ...] = (
    OneBus(),
    UnloadedBus(),
    FewBuses(2),
    FewBuses(3),
    Widespread(),
    Reactive(),
    Setpoint(),
    TapChange(),
    InductiveFault(),
    HeavyFault(),
    Shaft(),
    UnitTrip(),
    RoughTrip(),
    BadChannel(),
    BadChannels(),
)
