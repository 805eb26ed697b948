"""Exciters, stabilisers and governors, after the block diagrams of IEEE Std 421.5 and of PSS/E's model library.

A model is one function. Its parameters after the first two are the values of its `.dyr` record, in order, and all is
per unit on the unit's own base. An exciter returns the field voltage, a stabiliser its signal, a governor the torque.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._types import Array
from .diagram import Diagram, Limits, Signal


@dataclass
class Terminals:
    """What a unit's controls can sense. Each output must rest where `field_current` or `power` does."""

    mva: float
    speed: Signal  # its deviation
    power: Signal
    voltage: Signal
    v_d: Signal
    v_q: Signal
    i_d: Signal
    i_q: Signal
    field_current: Signal
    torque: Signal
    reference: Signal  # changes of the voltage setpoint, and the stabiliser's signal


def _excess(value: Array, knee: Array, gain: Array) -> Array:
    return gain * np.maximum(value - knee, 0) ** 2


def saturation(e1: float, s1: float, e2: float, s2: float) -> tuple[float, float]:
    """A and B of the curve E · S(E) = B (E − A)² through two points."""
    if min(e1, e2, max(s1, s2)) <= 0 or min(s1, s2) < 0 or (e1 - e2) * (e1 * s1 - e2 * s2) <= 0:
        return 0.0, 0.0
    slope = (math.sqrt(e2 * s2) - math.sqrt(e1 * s1)) / (e2 - e1)
    return e1 - math.sqrt(e1 * s1) / slope, slope**2


# fmt: off
def _error(d: Diagram, u: Terminals, tr: float, rest: float) -> Signal:
    return (u.reference - d.lag(u.voltage, tr)).resting_at(rest)


def sexs(d: Diagram, u: Terminals, ta_tb: float, tb: float, k: float, te: float, emin: float, emax: float) -> Signal:
    return d.lag(k * d.lead_lag(_error(d, u, 0, u.field_current.rest / k), ta_tb * tb, tb), te, (emin, emax))


def scrx(
    d: Diagram, u: Terminals, ta_tb: float, tb: float, k: float, te: float, emin: float, emax: float, solid: float,
    _rc: float,
) -> Signal:
    supply = Signal(1) if solid else u.voltage
    error = _error(d, u, 0, u.field_current.rest / supply.rest / k)
    return d.apply(np.multiply, supply, d.lag(k * d.lead_lag(error, ta_tb * tb, tb), te, (emin, emax)))


def dc_exciter(
    d: Diagram, u: Terminals, tr: float, ka: float, ta: float, tb: float, tc: float, vrmax: float, vrmin: float,
    ke: float, te: float, kf: float, tf: float, _switch: float, e1: float, s1: float, e2: float, s2: float,
    *, bus_fed: bool = False,
) -> Signal:
    field = d.variable(u.field_current.rest)
    saturated = d.apply(_excess, field, *saturation(e1, s1, e2, s2))
    drawn = ke * field + saturated
    supply = u.voltage if bus_fed else Signal(1)
    error = _error(d, u, tr, drawn.rest / ka) - d.washout(field, kf, tf)
    regulator = d.lag(ka * d.lead_lag(error, tc, tb), ta, (vrmin * supply, (vrmax or 999) * supply))
    return d.integrate(field, (regulator - drawn) / max(te, 0.02))


def ieeet1(
    d: Diagram, u: Terminals, tr: float, ka: float, ta: float, vrmax: float, vrmin: float, ke: float, te: float,
    kf: float, tf: float, switch: float, e1: float, s1: float, e2: float, s2: float,
) -> Signal:
    return dc_exciter(d, u, tr, ka, ta, 0, 0, vrmax, vrmin, ke, te, kf, tf, switch, e1, s1, e2, s2)


def _static(
    d: Diagram, u: Terminals, tr: float, inputs: Limits, ka: float, ta: float, kf: float, tf: float,
    *leads: tuple[float, float], limits: Limits | None = None,
) -> Signal:
    """The regulator of a static exciter, with rate feedback from its own output."""
    output = d.variable(u.field_current.rest) if kf else Signal(u.field_current.rest)
    signal = d.limit(_error(d, u, tr, output.rest / ka) - d.washout(output, kf, tf), inputs)
    for lead, lag in leads:
        signal = d.lead_lag(signal, lead, lag)
    return d.follow(output, ka * signal, ta, limits) if kf else d.lag(ka * signal, ta, limits)


def exst1(
    d: Diagram, u: Terminals, tr: float, vimax: float, vimin: float, tc: float, tb: float, ka: float, ta: float,
    vrmax: float, vrmin: float, kc: float, kf: float, tf: float,
) -> Signal:
    regulator, drop = _static(d, u, tr, (vimin, vimax), ka, ta, kf, tf, (tc, tb)), kc * u.field_current
    return d.limit(regulator, (vrmin * u.voltage - drop, vrmax * u.voltage - drop))


def esst1a(
    d: Diagram, u: Terminals, _uel: float, _vos: float, tr: float, vimax: float, vimin: float, tc: float, tb: float,
    tc1: float, tb1: float, ka: float, ta: float, vamax: float, vamin: float, vrmax: float, vrmin: float, kc: float,
    kf: float, tf: float, klr: float, ilr: float,
) -> Signal:
    regulator = _static(d, u, tr, (vimin, vimax), ka, ta, kf, tf, (tc, tb), (tc1, tb1), limits=(vamin, vamax))
    relief = d.apply(np.maximum, klr * (u.field_current - ilr), 0).resting_at(0)
    return d.limit(regulator - relief, (vrmin * u.voltage, vrmax * u.voltage - kc * u.field_current))


def _rectified(real: Array, imaginary: Array, load: Array, ceiling: Array) -> Array:
    """The source voltage times the rectifier's regulation characteristic F_EX."""
    source = np.hypot(real, imaginary) + 1e-9
    share = load / source
    middle = np.sqrt(np.maximum(0.75 - share**2, 0))
    factor = np.where(share <= 0.433, 1 - 0.577 * share, np.where(share < 0.75, middle, 1.732 * (1 - share)))
    return np.minimum(source * np.minimum(np.maximum(factor, 0), 1), ceiling)


def _supply(d: Diagram, u: Terminals, kp: float, ki: float, xl: float, theta: float, kc: float, vbmax: float) -> Signal:
    """V_B, from a source of K_P V + j (K_I + K_P X_L) I."""
    by_voltage = kp * complex(math.cos(math.radians(theta)), math.sin(math.radians(theta)))
    by_current = 1j * (ki + by_voltage * xl)
    parts = (by_voltage, u.v_d), (1j * by_voltage, u.v_q), (by_current, u.i_d), (1j * by_current, u.i_q)
    real, imaginary = sum(gain.real * s for gain, s in parts), sum(gain.imag * s for gain, s in parts)
    return d.apply(_rectified, real, imaginary, kc * u.field_current, vbmax)


def esst3a(
    d: Diagram, u: Terminals, tr: float, vimax: float, vimin: float, km: float, tc: float, tb: float, ka: float,
    ta: float, vrmax: float, vrmin: float, kg: float, kp: float, ki: float, vbmax: float, kc: float, xl: float,
    vgmax: float, theta: float, tm: float, vmmax: float, vmmin: float,
) -> Signal:
    supply = _supply(d, u, kp, ki, xl, theta, kc, vbmax)
    inner = d.variable(u.field_current.rest / supply.rest)
    field = d.apply(np.multiply, supply, inner)
    feedback = d.apply(np.minimum, kg * field, vgmax)
    error = d.limit(_error(d, u, tr, (inner.rest / km + feedback.rest) / ka), (vimin, vimax))
    regulator = d.lag(ka * d.lead_lag(error, tc, tb), ta, (vrmin, vrmax))
    d.follow(inner, km * (regulator - feedback), tm, (vmmin, vmmax))
    return field


def esst4b(
    d: Diagram, u: Terminals, tr: float, kpr: float, kir: float, vrmax: float, vrmin: float, ta: float, kpm: float,
    kim: float, vmmax: float, vmmin: float, kg: float, kp: float, ki: float, vbmax: float, kc: float, xl: float,
    theta: float,
) -> Signal:
    supply, rest = _supply(d, u, kp, ki, xl, theta, kc, vbmax), u.field_current.rest
    sensed = d.variable(rest) if kg else Signal(rest)
    asked = kg * rest + (0 if kim else rest / supply.rest / kpm)
    regulator = d.lag(d.pi(_error(d, u, tr, 0), kpr, kir, asked, (vrmin, vrmax)), ta)
    field = d.apply(np.multiply, supply, d.pi(regulator - kg * sensed, kpm, kim, rest / supply.rest, (vmmin, vmmax)))
    if kg:
        d.follow(sensed, field, 0)
    return field


def _sensed(d: Diagram, u: Terminals, code: float) -> Signal:
    """A stabiliser's input. The rotor's speed stands in for the frequency of the bus."""
    if code == 6:
        return d.washout(u.voltage, 1, 0.02)
    inputs = {0: Signal(0), 1: u.speed, 2: u.speed, 3: u.power, 4: u.torque - u.power, 5: u.voltage}
    return inputs[int(code)].resting_at(0)


def _gated(signal: Array, voltage: Array, low: Array, high: Array) -> Array:
    return signal * ((low <= voltage) & (voltage <= high))


def ieeest(
    d: Diagram, u: Terminals, code: float, _bus: float, a1: float, a2: float, a3: float, a4: float, a5: float,
    a6: float, t1: float, t2: float, t3: float, t4: float, t5: float, t6: float, ks: float, lsmax: float,
    lsmin: float, vcu: float, vcl: float,
) -> Signal:
    slower, faster = sorted([(a1, a2), (a3, a4)], key=lambda pair: pair[::-1], reverse=True)
    signal = d.biquad(d.biquad(_sensed(d, u, code), (0, 0), faster), (a5, a6), slower)
    signal = ks * d.lead_lag(d.lead_lag(signal, t1, t2), t3, t4)
    signal = d.limit(d.washout(signal, t5, t6) if t5 else d.lag(signal, t6), (lsmin, lsmax))
    return d.apply(_gated, signal, u.voltage, vcl, vcu or 999) if vcu or vcl else signal


def st2cut(
    d: Diagram, u: Terminals, code1: float, _bus1: float, code2: float, _bus2: float, k1: float, k2: float, t1: float,
    t2: float, t3: float, t4: float, t5: float, t6: float, t7: float, t8: float, t9: float, t10: float, lsmax: float,
    lsmin: float, vcu: float, vcl: float,
) -> Signal:
    signal = d.lag(k1 * _sensed(d, u, code1), t1) + d.lag(k2 * _sensed(d, u, code2), t2)
    signal = d.washout(signal, t3, t4) if t3 else d.lag(signal, t4)
    signal = d.limit(d.lead_lag(d.lead_lag(d.lead_lag(signal, t5, t6), t7, t8), t9, t10), (lsmin, lsmax))
    return d.apply(_gated, signal, u.voltage.resting_at(0), vcl or -999, vcu or 999) if vcu or vcl else signal


def tgov1(
    d: Diagram, u: Terminals, r: float, t1: float, vmax: float, vmin: float, t2: float, t3: float, dt: float
) -> Signal:
    return d.lead_lag(d.lag(u.power.rest - u.speed / r, t1, (vmin, vmax)), t2, t3) - dt * u.speed


def gast(
    d: Diagram, u: Terminals, r: float, t1: float, t2: float, t3: float, at: float, kt: float, vmax: float,
    vmin: float, dturb: float,
) -> Signal:
    exhaust = d.variable(u.power.rest)
    asked = d.limit(u.power.rest - u.speed / r, (-999, at + kt * (at - exhaust)))
    fuel = d.lag(d.lag(asked, t1, (vmin, vmax)), t2)
    d.follow(exhaust, fuel, t3)
    return fuel - dturb * u.speed


def ieesgo(
    d: Diagram, u: Terminals, t1: float, t2: float, t3: float, t4: float, t5: float, t6: float, k1: float, k2: float,
    k3: float, pmax: float, pmin: float,
) -> Signal:
    answer = d.lag(d.lead_lag(k1 * u.speed, t2, t1), t3) if t1 else d.lead_lag(k1 * u.speed, t2, t3)
    high = d.lag(d.limit(u.power.rest - answer, (pmin, pmax)), t4)
    middle = d.lag(k2 * high, t5)
    return (1 - k2) * high + (1 - k3) * middle + d.lag(k3 * middle, t6)


def ieeeg1(
    d: Diagram, u: Terminals, _bus: float, _unit: float, k: float, t1: float, t2: float, t3: float, opening: float,
    closing: float, pmax: float, pmin: float, *stages: float,
) -> Signal:
    """Each of the four stages has a lag and two shares of the power. Both shafts' shares go to this unit."""
    lags, shares = stages[0:12:3], np.add(stages[1:12:3], stages[2:12:3]).tolist()
    steam = valve = d.variable(u.power.rest)
    error = valve.rest - d.lead_lag(k * u.speed, t2, t1) - valve
    d.integrate(valve, d.limit(error / max(t3, 0.02), (closing, opening)), (pmin, pmax))
    torque = Signal(0)
    for lag, share in zip(lags, shares, strict=True):
        steam = d.lag(steam, lag)
        torque += share / sum(shares) * steam
    return torque


def _head(flow: Array, gate: Array) -> Array:
    return (flow / np.maximum(gate, 0.01)) ** 2


def hygov(
    d: Diagram, u: Terminals, r: float, temporary: float, tr: float, tf: float, tg: float, velm: float, gmax: float,
    gmin: float, tw: float, at: float, dturb: float, qnl: float,
) -> Signal:
    rest = max(u.power.rest / at + qnl, 0.02)
    asked, error, flow = d.variable(rest), d.variable(0), d.variable(rest)
    sensed = -u.speed - r * (asked - rest)
    d.follow(error, sensed, tf)
    pace = ((sensed - error) / max(tf, 0.004) + error / tr) / temporary
    gate = d.lag(d.integrate(asked, d.limit(pace, (-velm, velm)), (gmin, gmax)), tg)
    head = d.apply(_head, flow, gate)
    d.integrate(flow, (1 - head) / tw)
    return at * d.apply(np.multiply, head, flow - qnl) - dturb * rest * u.speed


def ggov1(
    d: Diagram, u: Terminals, select: float, flag: float, r: float, tpelec: float, maxerr: float, minerr: float,
    kp: float, ki: float, kd: float, td: float, vmax: float, vmin: float, tact: float, kturb: float, wfnl: float,
    tb: float, tc: float, teng: float, _tfload: float, _kpload: float, _kiload: float, _ldref: float, dm: float,
    ropen: float, rclose: float, _kimw: float, _aset: float, _ka: float, _ta: float, trate: float, *_rest: float,
) -> Signal:
    """Without its load and acceleration limiters, and its dead band."""
    base = trate / u.mva if trate > 0 else 1
    valve = d.variable(u.power.rest / base / kturb + wfnl)
    droop = d.lag(u.power / base, tpelec) if select == 1 else valve * (select != 0)
    error = d.limit((-u.speed - r * droop).resting_at(0), (minerr, maxerr))
    asked = d.pi(error, kp, ki, valve.rest, (vmin, vmax)) + d.washout(error, kd, td)
    d.integrate(valve, d.limit((asked - valve) / max(tact, 0.02), (rclose, ropen)), (vmin, vmax))
    fuel = valve + flag * valve.rest * u.speed
    return base * (d.lead_lag(d.lag(kturb * (fuel - wfnl), teng), tc, tb) - max(dm, 0) * u.speed)
# fmt: on


Control = Callable[..., Signal]
EXCITERS: dict[str, Control] = {
    "SEXS": sexs,
    "SCRX": scrx,
    "IEEET1": ieeet1,
    **dict.fromkeys(("IEEEX1", "EXDC1", "ESDC1A"), dc_exciter),
    **dict.fromkeys(("EXDC2", "ESDC2A"), partial(dc_exciter, bus_fed=True)),
    "EXST1": exst1,
    "ESST1A": esst1a,
    "ESST3A": esst3a,
    "ESST4B": esst4b,
}
STABILISERS: dict[str, Control] = {"IEEEST": ieeest, "ST2CUT": st2cut}
GOVERNORS: dict[str, Control] = {
    "TGOV1": tgov1,
    "GAST": gast,
    "IEESGO": ieesgo,
    **dict.fromkeys(("IEEEG1", "WSIEG1"), ieeeg1),
    "HYGOV": hygov,
    "GGOV1": ggov1,
}
