"""The pandapower-style entry point: the net comes first, and results land in its tables."""

from typing import Any

from .._errors import InputError
from ..model import physics_of
from ..network.grid import Grid
from ..network.pandapower_net import bus_numbers, is_net
from .interface import Result, Scenario


def run_hbf(net: Any, scenario: Scenario | None = None, **fields: Any) -> Result:
    """Run a scenario on `net`, and add the tables `res_gen_hbf`, `res_ext_grid_hbf` and `res_load_hbf` to it.

    Give the scenario's fields (`duration=20, attacks=[...]`), or a scenario whose case the net replaces. The tables
    share the index of their elements and describe the last frame; elements on one bus show that bus's figures.
    Nothing else in the net changes.
    """
    if not is_net(net):
        raise InputError("run_hbf takes a pandapower net, to which it adds tables. Run any other case with Scenario.")
    scenario = scenario.replace(case=net, **fields) if scenario else Scenario(net, **fields)
    _add_tables(net, physics_of(scenario.model).grid, result := scenario.run())
    return result


def _add_tables(net: Any, grid: Grid, result: Result) -> None:
    import pandas as pd

    estimates, numbers = result.estimates, bus_numbers(net)[0]
    last = estimates.iloc[-1]

    def table(elements: Any, columns: dict[str, Any]) -> Any:
        buses = [
            int(grid.buses[grid.nodes[number]]) if number in grid.nodes else number
            for number in elements.bus.map(numbers)
        ]
        running = elements.in_service.tolist()
        cells = {
            name: [values.get(f"{prefix}_{bus}") if on else None for bus, on in zip(buses, running, strict=True)]
            for name, (values, prefix) in columns.items()
        }
        return pd.DataFrame(cells, elements.index, dtype=float).assign(bus_number=buses)

    machine_columns = {
        "delta_rad": (last, "delta"),
        "delta_std_rad": (last, "delta_std"),
        "f_hz": (last, "freq"),
        "f_std_hz": (last, "freq_std"),
        "f_min_hz": (estimates.min(), "freq"),
        "f_max_hz": (estimates.max(), "freq"),
    }
    loads = [event for event in result.events if event.kind == "load"]
    booked = {
        f"{name}_{bus}": value
        for e in loads
        for bus, mw in e.buses.items()
        for name, value in (("mw", mw), ("start", e.start), ("stop", e.stop))
    }
    net["res_gen_hbf"] = table(net.gen, machine_columns)
    net["res_ext_grid_hbf"] = table(net.ext_grid, machine_columns)
    net["res_load_hbf"] = table(
        net.load,
        {
            "probability": (last, "probability"),
            "attack_mw": (last, "mw"),
            "attack_std_mw": (last, "mw_std"),
            "event_mw": (booked, "mw"),
            "event_start_s": (booked, "start"),
            "event_stop_s": (booked, "stop"),
        },
    )
