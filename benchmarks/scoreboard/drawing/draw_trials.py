"""Draw field trials: a grid that is not quite its own case file, simulated by ANDES.

The folder gets the unchanged case files, truth.json and phasors.npz. The simulated grid has every model of the .dyr
file. Unless --ideal is given it also differs from the files as a real one would: voltage-dependent loads, another
operating point, and errors in inertias and line reactances. Loads drift all the time. All stories share one lead-in
of 30 s, and each then runs for 8 s, or the quiet one for 30 s. The scoreboard adds the sensors.
"""

import andes
import andes_grid
import numpy as np
from andes_grid import LEAD_IN, STEP, Driver
from causes import ONSET, SECOND_ONSET, draw_stories

STORY_SECONDS = 8.0
QUIET_SECONDS = 30.0
MOST_SLIP = 0.03  # p.u. of speed away from the other machines; beyond it synchronism is lost


def add_switchings(system: andes.System, stories: dict[str, list[dict]]) -> None:
    """Add every story's switchings, disabled. They make ANDES put a time point on the jumps of all stories."""
    for name, causes in stories.items():
        for number, cause in enumerate(causes):
            disabled = {"idx": f"{name}/{number}", "u": 0}
            if cause["kind"] == "line-trip":
                system.add("Toggle", model="Line", dev=system.Line.idx.v[cause["line"]], t=cause["start"], **disabled)
            elif cause["kind"] == "generator-trip":
                system.add("Toggle", model="SynGen", dev=cause["device"], t=cause["start"], **disabled)
            elif cause["kind"] == "fault":
                system.add("Fault", bus=cause["bus"], tf=ONSET, tc=cause["stop"], xf=cause["reactance"], **disabled)
    system.add("Toggle", model="Line", dev=system.Line.idx.v[0], t=SECOND_ONSET, u=0)


def has_lost_synchronism(system: andes.System, causes: list[dict]) -> bool:
    tripped = [cause["device"] for cause in causes if cause["kind"] == "generator-trip"]
    running = []
    for machines in (system.GENROU, system.GENCLS):
        addresses = dict(zip(machines.idx.v, machines.omega.a, strict=True))
        running += [address for device, address in addresses.items() if device not in tripped]
    speeds = system.dae.ts.x[:, running]
    return np.abs(speeds - np.median(speeds, axis=1, keepdims=True)).max() > MOST_SLIP


def play(system: andes.System, driver: Driver, name: str, causes: list[dict]) -> dict[str, np.ndarray]:
    """Continue the lead-in with one story. Return the phasors of both, or nothing if the grid does not survive."""
    driver.causes = causes
    for switchings in (system.Toggle, system.Fault):
        switchings.u.v[:] = [str(idx).startswith(f"{name}/") for idx in switchings.idx.v]
    end = LEAD_IN + (STORY_SECONDS if causes else QUIET_SECONDS)
    system.TDS.config.tf = end + 0.05  # the PMU's filter looks ahead
    if not system.TDS.run(no_summary=True) or has_lost_synchronism(system, causes):
        return {}
    return {"lead-in": andes_grid.phasors(system, 0, LEAD_IN), name: andes_grid.phasors(system, LEAD_IN, end)}


def main() -> None:
    parser = andes_grid.argument_parser(__doc__)
    parser.add_argument("--ideal", action="store_true", help="simulate the grid as its files have it")
    args = parser.parse_args()
    story_rng, grid_rng, load_rng = andes_grid.random_streams(args.seed, args.raw)

    system = andes_grid.load(args.raw, args.dyr, args.code)
    stories = draw_stories(system, story_rng)
    if not args.ideal:
        andes_grid.perturb(system, grid_rng)
    add_switchings(system, stories)
    andes_grid.solve_power_flow(system)
    system.TDS.init()
    driver = Driver(system, load_rng, LEAD_IN + QUIET_SECONDS, STEP, args.ideal)
    system.TDS.callpert = driver
    if not system.TDS.run(no_summary=True):
        raise SystemExit("The lead-in did not finish: try another seed.")

    recorded = {}
    for name, causes in stories.items():
        recorded |= andes_grid.in_fork(play, system, driver, name, causes)
        print(name, "done" if name in recorded else "left out: no solution, or synchronism lost", flush=True)
    truth = andes_grid.describe(system, args, STEP)
    truth["stories"] = {name: causes for name, causes in stories.items() if name in recorded}
    andes_grid.write(args, truth, recorded)


if __name__ == "__main__":
    main()
