"""The groups of settings in a scenario, each of which is a table in its file."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..attacks.base import Number, Value, Whole
from ..detectors import ChiSquareDetector, PaperFilter
from ..model import Model
from ..model.assembly import checked_shares
from ..monitor import Detector, Monitor

MAX_DURATION = 86_400  # s
_LARGEST_OVERLOAD = 10  # times a rating; a larger share was meant in per cent
_SHARE_TOLERANCE = 1e-9  # for rounding, in shares that add up to one


class MonitorSettings(Value):
    """These settings say which detector watches. `buses` are the paper's filter's suspects, by default every load."""

    detector: Literal["monitor", "paper", "unscented", "chi-square"] = "monitor"
    false_alarms_per_hour: Annotated[Number, Field(ge=1e-6, le=3600)] = 0.01
    ambient: Annotated[Number, Field(ge=1e-4, le=0.5)] = 0.01
    buses: tuple[Whole, ...] = ()

    def build(self, model: Model, start_time: float = 0.0) -> Detector:
        """Return a new detector for this model."""
        rate = self.false_alarms_per_hour
        if self.detector == "monitor":
            return Monitor(model, false_alarms_per_hour=rate, ambient=self.ambient, start_time=start_time)
        if self.detector == "chi-square":
            return ChiSquareDetector(model, false_alarms_per_hour=rate, start_time=start_time)
        return PaperFilter(model, self.buses, nonlinear=self.detector == "unscented", start_time=start_time)


class Loads(Value):
    """The shares of constant impedance, current and power, for active and for reactive power."""

    p: tuple[Number, ...] | None = None
    q: tuple[Number, ...] | None = None

    @field_validator("p", "q")
    @classmethod
    def _valid_shares(cls, shares: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if shares is not None:
            checked_shares(shares)
        return shares


class Mismatch(Value):
    """The relative σ by which the plant's inertias, impedances and loads differ from the monitor's model."""

    inertia: Annotated[Number, Field(ge=0, le=1)] = 0.0
    reactance: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    loading: Annotated[Number, Field(ge=0, le=0.5)] = 0.0


class Protection(Value):
    """The settings of the relays. Those that watch a frequency trip after `delay` seconds.

    Each stage of `shedding` is a frequency, the share of every load that goes, and perhaps when it is armed.
    A machine trips outside the frequencies `generators`. A branch opens once it has carried more than the share
    `overload` of its rating for `overload_delay` seconds.
    """

    shedding: Annotated[tuple[tuple[Number, ...], ...], Field(max_length=50)] = ()
    delay: Annotated[Number, Field(ge=0, le=600)] = 0.15
    overload: Annotated[Number, Field(gt=0)] | None = None
    overload_delay: Annotated[Number, Field(ge=0, le=MAX_DURATION)] = 3.0
    generators: tuple[Number, ...] | None = None

    @field_validator("overload")
    @classmethod
    def _a_share(cls, overload: float | None) -> float | None:
        if overload is not None and overload > _LARGEST_OVERLOAD:
            raise ValueError(f"should be a share of the rating, not {overload:g}. Write 120 % as 1.2")
        return overload

    @field_validator("generators")
    @classmethod
    def _a_band(cls, band: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if band is not None and (len(band) != 2 or band[0] >= band[1]):
            raise ValueError("should be a lowest and a highest frequency in Hz, as in [57.0, 61.8]")
        return band

    @field_validator("shedding")
    @classmethod
    def _valid_stages(cls, stages: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
        for stage in stages:
            is_well_formed = len(stage) in (2, 3) and 0 < stage[1] <= 1
            if not is_well_formed:
                raise ValueError("each stage is a frequency in Hz and a share of the load, as in [59.3, 0.1]")
        total_share = sum(share for _, share, *_ in stages)
        if total_share > 1 + _SHARE_TOLERANCE:
            raise ValueError("the stages' shares add up to more than the whole load")
        return stages


class Response(Value):
    """What the operator does about a load event, `delay` seconds after its alarm.

    "isolate" cuts off the attacker's devices at the buses that the event names. "offset" has the storage at `bus` give
    the opposite of the estimated attack, up to `mw`.
    """

    action: Literal["isolate", "offset"]
    delay: Annotated[Number, Field(ge=0, le=MAX_DURATION)] = 0.2
    bus: Whole | None = None
    mw: Annotated[Number, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _storage_goes_with_offset(self) -> Self:
        if self.action == "offset" and (self.bus is None or self.mw is None):
            raise ValueError('"offset" needs the storage\'s bus and its size, as in bus = 4 and mw = 40.0')
        if self.action == "isolate" and (self.bus is not None or self.mw is not None):
            raise ValueError('bus and mw describe the storage for "offset". "isolate" acts where the monitor says')
        return self
