"""Attacks on the packets between the sensors and the monitor."""

from typing import Annotated, Literal

from pydantic import Field

from .base import Action, Chance, Number, Value

MAX_FAKES = 200  # in a frame, on average
FakeCount = Annotated[Number, Field(ge=0, le=MAX_FAKES)]
Fakes = Literal["uniform", "replay", "near"]
Spread = Annotated[Number, Field(gt=0, le=1e4)]


class Channel(Value):
    """The communication channel, which carries packets from the sensors to the monitor.

    A frame is lost with chance `loss`, replaced with chance `substitute`, and has `inject` fakes on average.
    `fakes` are "uniform" over a wide box, a "replay" of an earlier packet, or "near" the truth, by `spread` times
    the sensors' noise.
    """

    loss: Chance = 0.0
    inject: FakeCount = 0.0
    substitute: Chance = 0.0
    fakes: Fakes = "uniform"
    spread: Spread = 5.0


class PacketAttack(Action):
    """A packet attack acts on the communication channel for a while, on top of the scenario's own `Channel`."""

    def _channel(self) -> Channel:
        """Return what the attack does to packets while it is active."""
        raise NotImplementedError


class PacketLoss(PacketAttack):
    """Loses each frame with some probability."""

    kind = "loss"
    probability: Chance

    def _channel(self) -> Channel:
        return Channel(loss=self.probability)


class DenialOfService(PacketAttack):
    """Loses every frame."""

    kind = "dos"

    def _channel(self) -> Channel:
        return Channel(loss=1.0)


class PacketSubstitution(PacketAttack):
    """Replaces the real packet with a fake, with some probability."""

    kind = "substitute"
    probability: Chance
    fakes: Fakes = "uniform"
    spread: Spread = 5.0

    def _channel(self) -> Channel:
        return Channel(substitute=self.probability, fakes=self.fakes, spread=self.spread)


class PacketInjection(PacketAttack):
    """Adds a Poisson number of fakes to each frame, `count` on average."""

    kind = "inject"
    count: FakeCount
    fakes: Fakes = "uniform"
    spread: Spread = 5.0

    def _channel(self) -> Channel:
        return Channel(inject=self.count, fakes=self.fakes, spread=self.spread)
