// The network diagram. It is redrawn only when something on it has changed.
window.hbf = window.hbf || {};

hbf.network = (() => {
  const LABELLED = 90;  // buses in view, up to which each has its number
  const LARGE = 150;  // buses, beyond which the view goes to a suspect by itself
  const MARKS = {
    fault: ["star-open", "☆ fault", "Short circuit"],
    "generator-trip": ["square-x-open", "☒ generator trip", "Generator trip"],
    reactive: ["triangle-up-open", "△ reactive", "Change of reactive power"],
    "forced-oscillation": ["hexagram-open", "✡ forced oscillation", "Forced oscillation"],
    sensor: ["bowtie-open", "⋈ sensor fault", "Sensor fault"],
    late: ["hourglass-open", "⧖ late", "Its PMU is late"],
    silent: ["circle-x-open", "⊗ silent", "Its PMU is silent"],
  };
  let [drawn, drawnAt, view, followed, found, place, movedAt] = ["", 0, null, null, null, new Map(), -1e9];

  function adopt(setup, sameGrid) {
    place = new Map(setup.grid.buses.map((bus, at) => [bus, setup.positions[at]]));
    if (!sameGrid) [view, found] = [null, null];
    followed = null;
  }

  function bounds(points, margin) {
    return [0, 1].map((axis) => {
      const values = points.map((point) => point[axis]).sort((a, b) => a - b);
      const room = margin * (values.at(-1) - values[0]) || 1;
      return [values[0] - room, values.at(-1) + room];
    });
  }

  // Shows a bus among its twenty nearest.
  function centre(bus) {
    const whole = bounds([...place.values()], 0).map(([low, high]) => high - low);
    const away = (point) => Math.max(...[0, 1].map((axis) => Math.abs(point[axis] - place.get(bus)[axis]) / whole[axis]));
    view = place.size > LABELLED ? bounds([...place.values()].sort((a, b) => away(a) - away(b)).slice(0, 21), 0.15) : null;
  }

  function follow(state, suspects) {
    const going = state.events.findLast((event) => state.view.clip ? event.number === state.view.clip : !event.over);
    const bus = going?.kind === "load" ? suspects.at(-1) : state.marks.at(-1)?.[1] ?? state.tripped.at(-1)?.[0];
    const key = going && `${going.number}/${!!state.view.clip}`;
    const isHidden = place.has(bus) && view && !isInView(bus);
    if (place.size <= LARGE || !going || !place.has(bus) || going.text.startsWith("Widespread")) return;
    if (key !== followed || (isHidden && movedAt < 0)) {
      [followed, movedAt] = [key, -1];
      centre(bus);
    }
  }

  const isInView = (bus) => !view || place.get(bus).every((value, axis) => view[axis][0] <= value && value <= view[axis][1]);

  function traces(setup, state, target, sensed, suspicion, suspects, marks) {
    const { grid } = setup;
    const [ink, alarm] = ["ink", "alarm"].map(hbf.colour);
    const demand = new Map(grid.load_buses.map((bus, at) => [bus, grid.load_mw[at]]));
    const visible = grid.buses.filter(isInView);
    const labelled = visible.length <= LABELLED;
    const size = Math.max(3, Math.min(21, (labelled ? 125 : 100) / Math.sqrt(visible.length + 1)));
    const big = Math.max(size, 13);
    const outline = { color: hbf.colour("muted"), width: size > 8 ? 1 : 0.4 };
    const lines = (branches, line) => ({
      x: branches.flatMap(([a, b]) => [place.get(a)[0], place.get(b)[0], null]),
      y: branches.flatMap(([a, b]) => [place.get(a)[1], place.get(b)[1], null]),
      mode: "lines", line, hoverinfo: "skip",
    });
    const describe = (bus) => `Bus ${bus}${grid.machines.includes(bus) ? ", generator" : ""}${sensed.includes(bus) ? ", PMU" : ""}` +
      (demand.has(bus) ? `<br>Load ${+demand.get(bus).toPrecision(4)} MW<br>Suspicion ${Math.round(100 * (suspicion.get(bus) || 0))} %` : "");
    const points = (all, marker, more = {}) => {
      const buses = all.filter((bus) => place.has(bus));
      return { x: buses.map((bus) => place.get(bus)[0]), y: buses.map((bus) => place.get(bus)[1]), customdata: buses, mode: "markers",
        marker: { opacity: 1, ...marker }, hovertext: more.hoverinfo ? "" : buses.map(describe), hoverinfo: "text", ...more };
    };
    const quiet = { hoverinfo: "skip" };
    const region = new Map(grid.buses.map((bus, at) => [bus, setup.regions[at]]));
    const shade = ([a, b]) => (region.get(a) === region.get(b) && place.size > LARGE ? `series-${region.get(a) % 6}` : "wire");
    const tripped = state.tripped.filter((ends) => ends.every((bus) => place.has(bus)));
    const middle = (axis) => tripped.map(([a, b]) => (place.get(a)[axis] + place.get(b)[axis]) / 2);
    return [
      ...[...new Set(grid.branches.map(shade))].map((name) =>
        lines(grid.branches.filter((ends) => shade(ends) === name), { color: hbf.colour(name), width: size > 8 ? 1.3 : name === "wire" ? 0.5 : 1 })),
      lines(tripped, { color: alarm, width: 3, dash: "dot" }),
      { x: middle(0), y: middle(1), mode: "markers", marker: { symbol: "x", size: 11, color: alarm },
        hovertext: tripped.map(([a, b]) => `Line ${a}–${b} is open`), hoverinfo: "text" },
      points(labelled || sensed.length < place.size ? sensed.filter(isInView) : [], { size: size * 1.2 + 5, color: hbf.colour("pmu") }, { name: "PMUs", ...quiet }),
      points(visible.filter((bus) => !demand.has(bus)), { size: labelled ? size * 0.85 : size / 2, color: hbf.colour(labelled ? "panel" : "wire"), line: { width: 0 } }),
      points(grid.machines.filter(isInView), { size: size * 1.15, symbol: "square", color: hbf.colour("machine"), line: outline }),
      points(grid.load_buses.filter(isInView), { size, color: hbf.colour("load"), line: outline }),
      points(suspects, { size: suspects.length > 20 ? size + 2 : big, color: suspects.map((bus) => suspicion.get(bus)), cmin: 0, cmax: 1, line: outline,
        colorscale: [[0, hbf.colour("load")], [0.3, "#f7c04a"], [1, "#f4592c"]] }),
      points(state.victims, { size: state.victims.length > 20 ? size + 6 : big + 13, symbol: "diamond-open", color: alarm, line: { width: 1.2 } }, quiet),
      ...marks.map(([kind, bus]) => points([bus], { size: big + 12, symbol: MARKS[kind][0], color: hbf.colour("series-5"), line: { width: 2 } },
        { name: kind, hovertext: `${MARKS[kind][2]} at bus ${bus}` })),
      points([target, found], { size: big + 9, symbol: "circle-open", color: hbf.colour("accent"), line: { width: 2.5 } }, quiet),
      points(labelled ? visible : [], {}, { mode: "text", text: visible.map(String), textfont: { size: size > 18 && place.size < 100 ? 11 : 9, color: ink }, ...quiet }),
    ];
  }

  function writeKey(setup, sensed, marks, picking) {
    const entries = ["● load", "■ generator", ...(sensed.length ? [sensed.length < place.size ? "Green ring: PMU" : "PMUs everywhere"] : []), "Orange: suspected",
      ...(setup.simulated ? ["◇ true victim"] : []), ...new Set(marks.map(([kind]) => MARKS[kind][1]))];
    const hint = picking ? "Click a bus to give it a PMU, or to take it away." : setup.simulated ? "Click a load to aim at it." : "";
    document.getElementById("key").textContent = `${entries.map((text) => text.replaceAll(" ", "\u00a0")).join("  ")}. ${hint}${place.size > LABELLED ? " Scroll to zoom." : ""}`;
  }

  function draw(setup, state, { target, sensed, picking }, onClick) {
    const suspicion = new Map(state.view.suspicion.map(([at, p]) => [setup.grid.load_buses[at], p]));
    const suspects = [...suspicion.keys()].sort((a, b) => suspicion.get(a) - suspicion.get(b));
    const marks = [...state.marks, ...Object.entries(state.troubled).flatMap(([kind, buses]) => buses.slice(0, 50).map((bus) => [kind, bus]))];
    follow(state, suspects);
    const ink = hbf.colour("ink");
    const signature = JSON.stringify([state.run, state.view.suspicion.map(([at, p]) => [at, Math.round(p * 10)]), state.tripped, state.victims,
      marks, target, found, sensed, picking, view, ink]);
    if (signature === drawn || hbf.pressed === "network" || performance.now() - drawnAt < place.size / 2) return;
    [drawn, drawnAt] = [signature, performance.now()];
    writeKey(setup, sensed, marks, picking);
    document.getElementById("whole").hidden = !view;
    const named = setup.grid.buses.filter(isInView).length <= LABELLED ? [] : suspects.filter((bus) => suspicion.get(bus) >= 0.3 && suspects.length < 20).slice(-4);
    const [x, y] = (view || bounds([...place.values()], 0.06)).map((range) => ({ visible: false, range: [...range] }));
    const layout = {
      margin: { l: 0, r: 0, t: 0, b: 0 }, showlegend: false, xaxis: x, yaxis: y, dragmode: "pan", hovermode: "closest",
      paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)", font: { family: "system-ui, sans-serif" },
      annotations: named.map((bus, at) => ({ x: place.get(bus)[0], y: place.get(bus)[1], text: `Bus ${bus}`, ax: at % 2 ? 42 : -42, ay: at > 1 ? 26 : -26,
        arrowcolor: ink, arrowwidth: 1, standoff: 6, bgcolor: hbf.colour("panel"), font: { color: ink, size: 11 } })),
    };
    const element = document.getElementById("network");
    const fresh = !element.layout;
    Plotly.react(element, traces(setup, state, target, sensed, suspicion, suspects, marks), layout,
      { displayModeBar: false, responsive: true, scrollZoom: true, showTips: false, doubleClick: false });
    if (!fresh) return;
    element.on("plotly_click", (event) => event.points[0].customdata !== undefined && onClick(event.points[0].customdata));
    element.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change) [view, movedAt] = [[element.layout.xaxis.range, element.layout.yaxis.range].map((range) => [...range]), performance.now()];
    });
  }

  function find(bus) {
    if (!place.has(bus)) return false;
    [found, movedAt] = [bus, performance.now()];
    centre(bus);
    return true;
  }

  return { adopt, draw, find, showAll: () => { view = null; } };
})();
