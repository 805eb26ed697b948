"""The random causes of a trial's stories. The order of the draws is part of what a seed means."""

import math

import andes
import numpy as np
from andes_grid import LEAD_IN
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

ONSET = LEAD_IN + 0.51  # s; between two frames
SECOND_ONSET = LEAD_IN + 4.507  # s; of a second cause, or an ending
CLEARING = 0.083  # s; a fault lasts five cycles
LARGE_GRID = 50  # buses; from here on an attack is a smaller share of the load
MOST_OF_A_LOAD = 0.6  # the largest share of a bus's load that one attack moves
BOTNET_BUSES = 20


def _islands(pairs: list[tuple[int, int]], size: int) -> int:
    """Count the parts into which these branches join the bus numbers below `size`."""
    links = coo_array((np.ones(len(pairs)), np.transpose(pairs)), shape=(size, size))
    return connected_components(links, directed=False)[0]


def _lines_that_may_trip(pairs: list[tuple[int, int]], reactances: list[float]) -> list[int]:
    """Return the positions of the branches that are no series capacitor, and whose loss leaves the grid whole."""
    size = int(np.max(pairs)) + 1
    whole = _islands(pairs, size)
    inductive = [line for line, reactance in enumerate(reactances) if reactance > 0]
    return [line for line in inductive if _islands(pairs[:line] + pairs[line + 1 :], size) == whole]


class Causes:
    """Draws causes on one grid. Their sizes are multiples of `unit_mw`, a share of the grid's load."""

    def __init__(self, system: andes.System, rng: np.random.Generator) -> None:
        self.system = system
        self.rng = rng
        self.demand: dict[int, float] = {}  # MW by bus
        for bus, power in zip(system.PQ.bus.v, system.PQ.p0.v, strict=True):
            self.demand[int(bus)] = self.demand.get(int(bus), 0) + system.config.mva * power
        self.loaded = sorted((bus for bus, mw in self.demand.items() if mw > 0), key=self.demand.get)
        self.targets = self.loaded[len(self.loaded) // 2 :] if len(self.loaded) > 3 else self.loaded
        self.unit_mw = sum(self.demand.values()) * (0.02 if system.Bus.n < LARGE_GRID else 0.004)
        self.pairs = [(int(a), int(b)) for a, b in zip(system.Line.bus1.v, system.Line.bus2.v, strict=True)]
        self.lines = _lines_that_may_trip(self.pairs, system.Line.x.v)

    def attack(self, shape: str = "step", bus: int | None = None, units: float = 1.0, **more: float) -> dict:
        bus = int(self.rng.choice(self.targets) if bus is None else bus)
        wanted = abs(units) * self.unit_mw * self.rng.uniform(0.7, 1.3)
        mw = math.copysign(min(wanted, MOST_OF_A_LOAD * self.demand[bus]), units)
        mvar = mw * self.rng.uniform(0, 0.4)
        size = {"mw": round(mw, 2), "mvar": round(mvar, 2)}
        return {"kind": "load", "shape": shape, "bus": bus, **size, "start": ONSET, "stop": None, **more}

    def botnet(self, buses: np.ndarray) -> list[dict]:
        """Two units in all, shared among the buses in proportion to their load."""
        share = 2 * self.unit_mw / sum(self.demand[bus] for bus in buses)
        return [self.attack(bus=bus) | {"mw": round(share * self.demand[bus], 2), "mvar": 0.0} for bus in buses]

    def line_trip(self, start: float = ONSET) -> dict:
        line = int(self.rng.choice(self.lines))
        return {"kind": "line-trip", "start": start, "branch": list(self.pairs[line]), "line": line}

    def line_end(self) -> int:
        return self.rng.choice(self.pairs[self.rng.choice(self.lines)])

    def fault(self, bus: int) -> dict:
        """A short circuit that would draw eight units at full voltage."""
        reactance = round(1.5 * self.system.config.mva / self.unit_mw / 12, 5)
        return {"kind": "fault", "start": ONSET, "bus": int(bus), "stop": ONSET + CLEARING, "reactance": reactance}

    def capacitor(self) -> dict:
        bus = int(self.rng.choice(self.targets))
        return {"kind": "shunt", "start": ONSET, "bus": bus, "mvar": round(0.7 * self.unit_mw, 2)}

    def generator_trip(self) -> dict:
        """The trip of a machine that is alone at its bus, and in the quarter with the least output."""
        output = dict(zip(self.system.PV.idx.v, self.system.PV.p0.v, strict=True))
        candidates = []
        for machines in (self.system.GENROU, self.system.GENCLS):
            buses = list(machines.bus.v)
            for device, bus, generator in zip(machines.idx.v, buses, machines.gen.v, strict=True):
                if buses.count(bus) == 1 and generator in output:
                    candidates.append((output[generator], int(bus), device))
        candidates.sort(key=lambda candidate: candidate[0])
        _, bus, device = candidates[self.rng.integers(1 + len(candidates) // 4)]
        return {"kind": "generator-trip", "start": ONSET, "bus": bus, "device": device}

    def setpoint(self) -> dict:
        """A step in the voltage reference of one exciter."""
        bus_of = dict(zip(self.system.GENROU.idx.v, self.system.GENROU.bus.v, strict=True))
        candidates = []
        for exciters in self.system.Exciter.models.values():
            for device, machine in enumerate(exciters.syn.v):
                if machine in bus_of:
                    candidates.append({"bus": int(bus_of[machine]), "model": exciters.class_name, "device": device})
        return {"kind": "setpoint", "start": ONSET} | candidates[self.rng.integers(len(candidates))]

    def forced_oscillation(self) -> dict:
        device = int(self.rng.integers(self.system.GENROU.n))
        place = {"bus": int(self.system.GENROU.bus.v[device]), "device": device}
        return {"kind": "forced-oscillation", "start": ONSET, **place, "hz": 0.7, "mw": round(self.unit_mw, 2)}


def draw_stories(system: andes.System, rng: np.random.Generator) -> dict[str, list[dict]]:
    """Return the causes of each story, by its name."""
    draw = Causes(system, rng)
    generator_trip = draw.generator_trip()
    setpoint = draw.setpoint()
    forced_oscillation = draw.forced_oscillation()
    clearing_trip = draw.line_trip(ONSET + CLEARING)
    bots = rng.choice(draw.loaded, min(len(draw.loaded), BOTNET_BUSES), replace=False)
    return {
        "ambient": [],
        "step-up": [draw.attack()],
        "step-down": [draw.attack(units=-1)],
        "step-ends": [draw.attack(stop=SECOND_ONSET)],
        "step-small": [draw.attack(units=0.4)],
        "two-buses": [draw.attack(bus=bus) for bus in rng.choice(draw.targets, 2, replace=False)],
        "botnet": draw.botnet(bots),
        "sine": [draw.attack("sine", units=0.6, hz=round(rng.uniform(0.4, 1.2), 2))],
        "ramp": [draw.attack("ramp", units=1.5, rise=3.0)],
        "trip-then-step": [draw.line_trip(), draw.attack(start=SECOND_ONSET)],
        "line-trip": [draw.line_trip()],
        "fault": [draw.fault(draw.line_end())],
        "fault-and-trip": [draw.fault(clearing_trip["branch"][0]), clearing_trip],
        "generator-trip": [generator_trip],
        "capacitor": [draw.capacitor()],
        "setpoint": [setpoint],
        "forced-oscillation": [forced_oscillation],
    }
