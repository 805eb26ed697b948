"""The public surface. These names, and those of `grid_hbf.filtering`, are kept from release to release."""

from ._errors import InputError
from ._gallery import gallery, named_cases
from .adversary import worst_attack
from .attacks import (
    Channel,
    DenialOfService,
    Fault,
    ForcedOscillation,
    GeneratorTrip,
    LineTrip,
    LoadChange,
    LoadFeedback,
    LoadFunction,
    LoadProfile,
    LoadRamp,
    LoadRandom,
    LoadSine,
    LoadStep,
    LoadSwitching,
    PacketInjection,
    PacketLoss,
    PacketSubstitution,
    SensorBias,
    SensorFreeze,
    SensorHide,
    SensorReplay,
    SensorScale,
    Shunt,
    Tap,
)
from .detectors import ChiSquareDetector, PaperFilter
from .model import Model, build_model
from .monitor import Estimate, Event, Monitor
from .planning import Placement, detectability, place_sensors
from .reports import network_layout
from .runs import Result, Scenario, run_hbf
from .simulation import MonitorSettings, Sample, Simulation
from .streams import Feed, monitor_source
from .studies import Study, make_dataset, run_study

__all__ = [
    "Channel",
    "ChiSquareDetector",
    "DenialOfService",
    "Estimate",
    "Event",
    "Fault",
    "Feed",
    "ForcedOscillation",
    "GeneratorTrip",
    "InputError",
    "LineTrip",
    "LoadChange",
    "LoadFeedback",
    "LoadFunction",
    "LoadProfile",
    "LoadRamp",
    "LoadRandom",
    "LoadSine",
    "LoadStep",
    "LoadSwitching",
    "Model",
    "Monitor",
    "MonitorSettings",
    "PacketInjection",
    "PacketLoss",
    "PacketSubstitution",
    "PaperFilter",
    "Placement",
    "Result",
    "Sample",
    "Scenario",
    "SensorBias",
    "SensorFreeze",
    "SensorHide",
    "SensorReplay",
    "SensorScale",
    "Shunt",
    "Simulation",
    "Study",
    "Tap",
    "build_model",
    "detectability",
    "gallery",
    "make_dataset",
    "monitor_source",
    "named_cases",
    "network_layout",
    "place_sensors",
    "run_hbf",
    "run_study",
    "worst_attack",
]
