"""Governors with their turbines, each of which returns the torque. `controls` says how a model is written."""

import numpy as np

from .._types import Array
from .controls import NO_LIMIT, SHORTEST_INTEGRATOR, Control, Terminals
from .diagram import SHORTEST_LAG, Diagram, Signal

_STAGE_VALUES = 12  # IEEEG1 has four turbine stages of three values each
# A water turbine's head is divided by its gate's opening, in p.u., so the gate never counts as shut.
_LEAST_GATE = 0.01
_LEAST_GATE_AT_REST = 0.02
# The codes by which GGOV1 chooses the feedback for its droop. With any other it is the valve's stroke.
_ISOCHRONOUS = 0
_ELECTRICAL_POWER = 1


def tgov1(
    diagram: Diagram, unit: Terminals,
    r: float, t1: float, vmax: float, vmin: float, t2: float, t3: float, dt: float,
) -> Signal:  # fmt: skip
    """TGOV1 is a steam turbine: a droop, a limited valve and a reheater."""
    valve = diagram.lag(unit.power.rest - unit.speed / r, t1, (vmin, vmax))
    return diagram.lead_lag(valve, t2, t3) - dt * unit.speed


def gast(
    diagram: Diagram, unit: Terminals,
    r: float, t1: float, t2: float, t3: float, at: float, kt: float, vmax: float, vmin: float, dturb: float,
) -> Signal:  # fmt: skip
    """GAST is a gas turbine whose load is limited by the temperature of its exhaust."""
    exhaust = diagram.variable(unit.power.rest)
    load_limit = at + kt * (at - exhaust)
    demand = diagram.limit(unit.power.rest - unit.speed / r, (-NO_LIMIT, load_limit))
    valve = diagram.lag(demand, t1, (vmin, vmax))
    fuel = diagram.lag(valve, t2)
    diagram.follow(exhaust, fuel, t3)
    return fuel - dturb * unit.speed


def ieesgo(
    diagram: Diagram, unit: Terminals,
    t1: float, t2: float, t3: float, t4: float, t5: float, t6: float, k1: float, k2: float, k3: float, pmax: float,
    pmin: float,
) -> Signal:  # fmt: skip
    """IEESGO is a steam turbine with stages of high, middle and low pressure."""
    if t1:
        response = diagram.lead_lag(k1 * unit.speed, t2, t1)
        response = diagram.lag(response, t3)
    else:  # the lead needs a lag to go with
        response = diagram.lead_lag(k1 * unit.speed, t2, t3)
    valve = diagram.limit(unit.power.rest - response, (pmin, pmax))
    high = diagram.lag(valve, t4)
    middle = diagram.lag(k2 * high, t5)
    low = diagram.lag(k3 * middle, t6)
    return (1 - k2) * high + (1 - k3) * middle + low


def ieeeg1(
    diagram: Diagram, unit: Terminals,
    _bus: float, _unit: float, k: float, t1: float, t2: float, t3: float, opening: float, closing: float, pmax: float,
    pmin: float, *stages: float,
) -> Signal:  # fmt: skip
    """IEEEG1 is a steam turbine with a rate-limited valve and four stages.

    Each stage has a lag and two shares of the power, one for each shaft. Both shafts' shares go to this unit.
    """
    lags = stages[0:_STAGE_VALUES:3]
    first_shaft = stages[1:_STAGE_VALUES:3]
    second_shaft = stages[2:_STAGE_VALUES:3]
    shares = np.add(first_shaft, second_shaft).tolist()

    valve = diagram.variable(unit.power.rest)
    response = diagram.lead_lag(k * unit.speed, t2, t1)
    error = valve.rest - response - valve
    valve_rate = diagram.limit(error / max(t3, SHORTEST_INTEGRATOR), (closing, opening))
    diagram.integrate(valve, valve_rate, (pmin, pmax))

    steam = valve
    torque = Signal(0)
    for lag, share in zip(lags, shares, strict=True):
        steam = diagram.lag(steam, lag)
        torque += share / sum(shares) * steam
    return torque


def _head(flow: Array, gate: Array) -> Array:
    """Return the head of water that drives this flow through this opening."""
    return (flow / np.maximum(gate, _LEAST_GATE)) ** 2


def hygov(
    diagram: Diagram, unit: Terminals,
    r: float, temporary: float, tr: float, tf: float, tg: float, velm: float, gmax: float, gmin: float, tw: float,
    at: float, dturb: float, qnl: float,
) -> Signal:  # fmt: skip
    """HYGOV is a water turbine with a rigid water column, a permanent droop `r` and a `temporary` one."""
    gate_rest = max(unit.power.rest / at + qnl, _LEAST_GATE_AT_REST)
    desired_gate = diagram.variable(gate_rest)
    filtered_error = diagram.variable(0)
    flow = diagram.variable(gate_rest)

    error = -unit.speed - r * (desired_gate - gate_rest)
    diagram.follow(filtered_error, error, tf)
    filtered_error_rate = (error - filtered_error) / max(tf, SHORTEST_LAG)
    gate_rate = (filtered_error_rate + filtered_error / tr) / temporary
    gate_rate = diagram.limit(gate_rate, (-velm, velm))
    diagram.integrate(desired_gate, gate_rate, (gmin, gmax))
    gate = diagram.lag(desired_gate, tg)

    head = diagram.apply(_head, flow, gate)
    diagram.integrate(flow, (1 - head) / tw)
    return at * diagram.apply(np.multiply, head, flow - qnl) - dturb * gate_rest * unit.speed


def ggov1(
    diagram: Diagram, unit: Terminals,
    select: float, flag: float, r: float, tpelec: float, maxerr: float, minerr: float, kp: float, ki: float, kd: float,
    td: float, vmax: float, vmin: float, tact: float, kturb: float, wfnl: float, tb: float, tc: float, teng: float,
    _tfload: float, _kpload: float, _kiload: float, _ldref: float, dm: float, ropen: float, rclose: float,
    _kimw: float, _aset: float, _ka: float, _ta: float, trate: float, *_rest: float,
) -> Signal:  # fmt: skip
    """GGOV1 is a general PID governor. Its load and acceleration limiters and its dead band are left out."""
    turbine_base = trate / unit.mva if trate > 0 else 1
    valve = diagram.variable(unit.power.rest / turbine_base / kturb + wfnl)
    if select == _ELECTRICAL_POWER:
        droop_feedback = diagram.lag(unit.power / turbine_base, tpelec)
    elif select == _ISOCHRONOUS:
        droop_feedback = Signal(0)
    else:
        droop_feedback = valve

    error = (-unit.speed - r * droop_feedback).resting_at(0)
    error = diagram.limit(error, (minerr, maxerr))
    demand = diagram.pi(error, kp, ki, valve.rest, (vmin, vmax))
    demand += diagram.washout(error, kd, td)
    valve_rate = diagram.limit((demand - valve) / max(tact, SHORTEST_INTEGRATOR), (rclose, ropen))
    diagram.integrate(valve, valve_rate, (vmin, vmax))

    fuel = valve + flag * valve.rest * unit.speed  # with the flag, the shaft drives the fuel pump
    power = diagram.lag(kturb * (fuel - wfnl), teng)
    power = diagram.lead_lag(power, tc, tb)
    return turbine_base * (power - max(dm, 0) * unit.speed)


GOVERNORS: dict[str, Control] = {
    "TGOV1": tgov1,
    "GAST": gast,
    "IEESGO": ieesgo,
    "IEEEG1": ieeeg1,
    "WSIEG1": ieeeg1,
    "HYGOV": hygov,
    "GGOV1": ggov1,
}
