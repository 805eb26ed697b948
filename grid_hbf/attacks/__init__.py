"""Attacks on loads, sensors and packets, and benign disturbances, as small immutable values."""

from .base import Action
from .disturbances import Disturbance, Fault, ForcedOscillation, GeneratorTrip, LineTrip, LoadChange, Shunt, Tap
from .feedback import LoadFeedback
from .load import (
    LoadAttack,
    LoadFunction,
    LoadProfile,
    LoadRamp,
    LoadRandom,
    LoadSine,
    LoadStep,
    LoadSwitching,
)
from .packet import Channel, DenialOfService, PacketAttack, PacketInjection, PacketLoss, PacketSubstitution
from .sensor import SensorAttack, SensorBias, SensorFreeze, SensorHide, SensorReplay, SensorScale

__all__ = [
    "Action",
    "Channel",
    "DenialOfService",
    "Disturbance",
    "Fault",
    "ForcedOscillation",
    "GeneratorTrip",
    "LineTrip",
    "LoadAttack",
    "LoadChange",
    "LoadFeedback",
    "LoadFunction",
    "LoadProfile",
    "LoadRamp",
    "LoadRandom",
    "LoadSine",
    "LoadStep",
    "LoadSwitching",
    "PacketAttack",
    "PacketInjection",
    "PacketLoss",
    "PacketSubstitution",
    "SensorAttack",
    "SensorBias",
    "SensorFreeze",
    "SensorHide",
    "SensorReplay",
    "SensorScale",
    "Shunt",
    "Tap",
]
