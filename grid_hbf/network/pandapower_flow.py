"""pandapower's own power flow, as a network of nodes. This is the only module that touches its private tables."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._errors import InputError
from .._types import Array
from .case_tables import BASE_KV
from .grid import stamp
from .pandapower_tables import CIRCUIT_TABLES, circuit_counts, empty_cell, row_ratings

# Of a net's saved options, these describe the grid. The others choose a solver, or leave the AC power flow.
_PHYSICAL_OPTIONS = (
    "trafo_model",
    "trafo3w_losses",
    "switch_rx_ratio",
    "neglect_open_switch_branches",
    "voltage_depend_loads",
    "enforce_q_lims",
    "enforce_p_lims",
    "delta_q",
    "distributed_slack",
    "consider_line_temperature",
    "tdpf",
    "tdpf_delay_s",
    "tdpf_update_r_theta",
)
# Where the iteration starts, in the order of trying. With FACTS devices "auto" is flat, and misses any phase shift.
_STARTS = ("auto", "results", "dc")
_MAX_ITERATIONS = 30
_TOLERANCE_MVA = 1e-7
SERIES = np.array([[1, -1], [-1, 1]])  # the admittance of a branch that is one p.u. in series


class Network(NamedTuple):
    """The passive network that pandapower solved, and its voltages. All is per unit on `base_mva`."""

    base_mva: float
    node_of: dict[int, int]  # by the index of `net.bus`, for the buses that are supplied
    voltage: Array
    base_kv: Array
    admittance: sparse.csr_array
    branch_nodes: Array  # (circuits, 2)
    branch_admittance: Array  # (circuits, 2, 2)
    branch_mva: Array  # each circuit's rating, or NaN

    def only(self, is_kept: Array) -> "Network":
        """Return the network of these nodes, which must be whole islands."""
        new_node = np.cumsum(is_kept) - 1
        is_kept_branch = is_kept[self.branch_nodes[:, 0]]
        return Network(
            base_mva=self.base_mva,
            node_of={index: int(new_node[node]) for index, node in self.node_of.items() if is_kept[node]},
            voltage=self.voltage[is_kept],
            base_kv=self.base_kv[is_kept],
            admittance=self.admittance[is_kept][:, is_kept],
            branch_nodes=new_node[self.branch_nodes[is_kept_branch]],
            branch_admittance=self.branch_admittance[is_kept_branch],
            branch_mva=self.branch_mva[is_kept_branch],
        )


@contextmanager
def quietly() -> Iterator[None]:
    """Silence pandapower, which logs advice about its optional packages. What matters becomes a warning of ours."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def solved_copy(original: Any, name: str) -> Any:
    """Return a copy of the net with the results of pandapower's AC power flow."""
    import pandapower

    problem = (
        "the power flow does not converge, so there is no operating point to model. "
        "pandapower.diagnostic(net) helps to find the cause."
    )
    for start in _STARTS:
        net = copy.deepcopy(original)
        try:
            _run_power_flow(net, start)
        except pandapower.LoadflowNotConverged:
            continue
        except Exception as error:  # pandapower reports bad data with whatever exception it runs into
            if start == _STARTS[0]:
                problem = f"pandapower cannot solve the power flow ({error!r:.200})."
            continue
        if "V" not in net._ppc["internal"]:
            raise InputError(f"{name}: the network needs at least one bus besides its slack buses.")
        return net
    raise InputError(f"{name}: {empty_cell(original) or problem}")


def _run_power_flow(net: Any, start: str) -> None:
    import pandapower

    net.user_pf_options = {key: value for key, value in net.user_pf_options.items() if key in _PHYSICAL_OPTIONS}
    with quietly():
        pandapower.runpp(
            net,
            init=start,
            numba=False,
            lightsim2grid=False,
            calculate_voltage_angles=True,
            max_iteration=_MAX_ITERATIONS,
            tolerance_mva=_TOLERANCE_MVA,
        )


def solved_network(net: Any) -> Network:
    """Take the network from a solved net. An SVC or a TCSC is the reactance that its final firing angle gives."""
    solved = net._ppc["internal"]  # in MATPOWER's layout, with only what is in service
    voltage = np.asarray(solved["V"])
    node_of = net._pd2ppc_lookups["bus"]
    supplied = net.res_bus.index[np.isfinite(net.res_bus.vm_pu)]
    circuit_nodes, circuit_admittance, circuit_mva = _circuits(net)
    tcsc_nodes, tcsc_admittance = _series_compensators(solved)
    admittance = sparse.csr_array(solved["Ybus"] + solved["Ybus_svc"])
    return Network(
        base_mva=float(solved["baseMVA"]),
        node_of={int(index): int(node_of[index]) for index in supplied if node_of[index] < len(voltage)},
        voltage=voltage,
        base_kv=solved["bus"][:, BASE_KV].real,
        admittance=admittance + stamp(tcsc_nodes, tcsc_admittance, len(voltage)),
        branch_nodes=np.vstack([circuit_nodes, tcsc_nodes]),
        branch_admittance=np.concatenate([circuit_admittance, tcsc_admittance]),
        branch_mva=np.concatenate([circuit_mva, np.full(len(tcsc_nodes), np.nan)]),
    )


def _circuits(net: Any) -> tuple[Array, Array, Array]:
    """Return each circuit's nodes, admittance and rating, where pandapower has one branch for all that a row holds.

    Each row's first circuit comes before any further ones, so that `parallel` on one row does not renumber another.
    """
    from pandapower.pypower.makeYbus import branch_vectors

    solved = net._ppc["internal"]
    branches = solved["branch"]
    nodes = branches[:, :2].real.astype(int)
    to_to, from_from, from_to, to_from = branch_vectors(branches, len(branches))
    admittance = np.stack([from_from, from_to, to_from, to_to], axis=1).reshape(-1, 2, 2)

    counts = np.ones(len(solved["branch_is"]), int)
    mva = np.full(len(counts), np.nan)
    for table, (first, end) in net._pd2ppc_lookups["branch"].items():
        if table in CIRCUIT_TABLES:
            counts[first:end] = circuit_counts(net[table])
            mva[first:end] = row_ratings(net, table)
    counts = counts[solved["branch_is"]]
    mva = mva[solved["branch_is"]]

    first_circuits = np.arange(len(branches))
    further_circuits = np.repeat(first_circuits, counts - 1)
    rows = np.concatenate([first_circuits, further_circuits])
    return nodes[rows], admittance[rows] / counts[rows, None, None], mva[rows] / counts[rows]


def _series_compensators(solved: dict[str, Any]) -> tuple[Array, Array]:
    """Return the nodes and the admittance of the TCSCs, which pandapower keeps apart from its branches."""
    nodes = np.c_[solved["tcsc_fb"], solved["tcsc_tb"]].astype(int)
    between = sparse.csr_array(solved["Ybus_tcsc"])
    pairs = [sorted(ends) for ends in nodes.tolist()]
    series = [-between[first, second] / pairs.count([first, second]) for first, second in pairs]
    return nodes, np.multiply.outer(np.array(series, complex), SERIES)
