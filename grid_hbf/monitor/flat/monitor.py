"""The monitor: packets in, an estimate for every frame and a list of events out."""

from dataclasses import replace

from ..._errors import InputError
from ..._types import Array
from ...model import Model
from ...model.operating_point import fitted_grid
from ..results import Estimate, Event
from . import priors
from .announcements import Schedule
from .baseline import Baseline
from .design import design_for
from .detector import LearningDetector
from .events import EventLog
from .health import Health
from .moments import attack_moments, rotor_moments
from .recursion import Recursion

_WORTH_SAYING = 0.1  # the probability of an attack, beside an event of another kind


class Monitor(LearningDetector):
    """The hybrid Bernoulli filter with every load bus a suspect.

    `false_alarms_per_hour` sets the birth probability. `ambient` is the share by which each load is taken to drift
    (σ, with a 30 s memory). `start_time` is the time of the first frame. The first second of packets teaches the
    operating point, so an attack that is already under way then goes unseen.
    """

    def __init__(
        self, model: Model, *, false_alarms_per_hour: float = 0.01, ambient: float = 0.01, start_time: float = 0.0
    ) -> None:
        if not 1e-6 <= false_alarms_per_hour <= 3600:
            raise InputError(f"false_alarms_per_hour must be between 1e-6 and 3600, not {false_alarms_per_hour}.")
        if not 1e-4 <= ambient <= 0.5:
            raise InputError(f"The monitor's ambient must be between 0.0001 and 0.5, not {ambient}.")
        super().__init__(model, start_time)
        self._false_alarms, self._ambient, self._chance = false_alarms_per_hour, ambient, 0.0
        self._schedule = Schedule(len(self._physics.grid.voltage))
        design_for(model, ambient).prepare()  # the slow part, done before packets flow

    @property
    def events(self) -> list[Event]:
        """The events so far, oldest first. The latest may still be refined, or withdrawn, for a few seconds."""
        events = self._log.events if self._baseline else []
        going = [event for event in events[-20:] if event.stop is None] if self._chance > _WORTH_SAYING else []
        if going and not any(event.kind == "load" for event in going):
            doubt = f"or else an attack, at {10 * round(10 * self._chance)} %"
            events[events.index(going[-1])] = replace(
                going[-1], detail=", ".join(filter(None, [going[-1].detail, doubt]))
            )
        return events

    @property
    def warnings(self) -> list[str]:
        """What the packets have shown about the sensors and the case."""
        return [*super().warnings, *(self._recursion.notes if self._baseline else ())]

    def announce(self, bus: int, mw: float, time: float) -> None:
        """Tell it of a benign step in demand, to within about 2 s and 30 %. Only what goes beyond is an attack.

        Calls with one time make one change. It may come up to 20 s after the change, whose alarm is then withdrawn.
        """
        try:
            self._schedule.add(self._physics.grid.node(bus), float(mw), float(time))
        except TypeError:
            raise InputError("announce takes a bus number, MW and a time in seconds.") from None

    def _begin(self, baseline: Baseline, lessons: list[Array]) -> Estimate:
        design, first = design_for(self.model, self._ambient, baseline.noise), self._frame - len(lessons) + 1
        if grid := fitted_grid(design.physics, baseline.offset):
            design = design.standing_at(grid)
            level = grid.demand_mw.sum() / self.model.load_mw.sum()
            baseline.notes.append(f"The model was moved to the phasors' operating point, with {level:.0%} of the load.")
        design.prepare()
        self._recursion: Recursion = Recursion(design, baseline, lessons, self._false_alarms)
        self._log: EventLog = EventLog(design, self._start_time + first / self.model.rate)
        self._health, self._sweep = Health(baseline, self._recursion, self._log), design.frames(priors.SWEEP)
        for lesson in lessons[len(baseline.believed) : -1]:
            self._recursion.step(lesson)
        return (
            self._track(lessons[-1]) if len(lessons) > len(baseline.believed) else self._estimate(baseline.believed[-1])
        )

    def _skip(self, frames: int) -> None:
        super()._skip(frames)
        if self._baseline and frames:
            self._log.skip(self._recursion.leader.frame + 1, frames / self.model.rate)

    def _track(self, rows: Array) -> Estimate:
        announced = self._schedule.due(self._time, self._recursion.leader.frame + 1, self.model.rate)
        if announced and self._recursion.expect(announced):
            self._log.follow(self._recursion.leader, self._time, withdraw=True)
        frame = self._recursion.step(rows)
        if frame.number % self._sweep == 0:
            self._health.check(self._time)
        return self._estimate(None if self._recursion.leader.gap else frame.row)

    def _estimate(self, packet: int | None) -> Estimate:
        recursion, angle, speed = self._recursion, self._group, self._physics.machines + self._group
        stories, weights = recursion.posterior()
        self._log.follow(shown := recursion.shown(stories, weights), self._time)
        self._log.weigh(shown, stories)
        (mean, spread), attack = rotor_moments(stories, weights), attack_moments(stories, weights, *recursion.newborn())
        self._chance = attack.probability
        return Estimate(
            time=self._time,
            attack_probability=attack.probability,
            angles=self._rest + mean[angle],
            angles_std=spread[angle],
            frequencies=self.model.hz + mean[speed],
            frequencies_std=spread[speed],
            bus_probabilities=attack.victims,
            attack_mw=attack.mw,
            attack_mw_std=attack.sigmas,
            attack_total_std=attack.sigma,
            packet=packet,
            status=self._status(recursion.leader.gap),
        )
