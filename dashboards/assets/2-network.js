// The network diagram. It is redrawn only when something on it has changed.
window.hbf = window.hbf || {};

hbf.network = (() => {
  const SHOWN_WHOLE = 90;  // buses, up to which the view does not go to one that is searched for
  const LARGEST_MARKER = 21;  // px
  const SMALLEST_MARKER = 3;  // px
  const MACHINE_SIZE = 1.15;  // of a load's marker
  const PMU_SIZE = 1.45;  // likewise
  const MARKER_GAP = 1.5;  // px that stay free between two markers
  const LEAST_LABELLED_MARKER = 10;  // px
  const DIGIT_WIDTH = 5.8;  // px, in a small label
  const LARGE_GRID = 150;  // buses, beyond which regions have colours and the view goes to a suspect by itself
  const NEIGHBOURS = 20;  // buses that are shown around one that the view goes to
  const CROWD = 20;  // suspects or victims, beyond which they are drawn small
  const MOST_NAMED = 4;  // suspects that are named with an arrow, in a view without labels
  const NAMED_SUSPICION = 0.3;  // the least probability of those
  const MOST_TROUBLED = 50;  // late PMUs that are marked, and likewise silent ones
  const SERIES_COLOURS = 6;  // in style.css
  const REDRAW_MS_PER_BUS = 0.5;  // the least time between drawings, which are slow on a large grid
  const CONFIG = { displayModeBar: false, responsive: true, scrollZoom: true, showTips: false, doubleClick: false };
  const NO_HOVER = { hoverinfo: "skip" };
  // How each kind of mark looks in the diagram, in the key, and under the pointer.
  const MARKS = {
    fault: { symbol: "star-open", key: "☆ fault", hover: "Short circuit" },
    "generator-trip": { symbol: "square-x-open", key: "☒ generator trip", hover: "Generator trip" },
    reactive: { symbol: "triangle-up-open", key: "△ reactive", hover: "Change of reactive power" },
    "forced-oscillation": { symbol: "hexagram-open", key: "✡ forced oscillation", hover: "Forced oscillation" },
    sensor: { symbol: "bowtie-open", key: "⋈ sensor fault", hover: "Sensor fault" },
    late: { symbol: "hourglass-open", key: "⧖ late", hover: "Its PMU is late" },
    silent: { symbol: "circle-x-open", key: "⊗ silent", hover: "Its PMU is silent" },
    // These are the truth, so they have the colour of the true victim.
    relay: { symbol: "x-thin-open", key: "╳ true trip", hover: "A relay tripped the generator", isTruth: true },
    isolated: { symbol: "square-open", key: "□ isolated", hover: "The operator isolated the attack", isTruth: true },
    storage: { symbol: "pentagon-open", key: "⬠ storage", hover: "Storage is at work", isTruth: true },
  };

  // A kind of event without a mark of its own gets a plain one.
  function markOf(kind) {
    return MARKS[kind] ?? { symbol: "triangle-down-open", key: `▽ ${kind}`, hover: kind };
  }

  let positions = new Map();  // each bus's [x, y]
  let view = null;  // the ranges of x and of y that are shown, or null for the whole grid
  let hasVisitorMovedView = false;  // since the view last went to an event
  let followedEvent = null;  // stands for the event that the view last went to
  let foundBus = null;  // the one that the visitor searched for
  let drawnSignature = "";
  let drawnAt = 0;  // ms

  // Takes the setup of a new run. The view stays where it is if the grid is the same.
  function adopt(setup, isSameGrid) {
    positions = new Map(setup.grid.buses.map((bus, index) => [bus, setup.positions[index]]));
    followedEvent = null;
    if (!isSameGrid) {
      view = null;
      foundBus = null;
    }
  }

  const xOf = (bus) => positions.get(bus)[0];
  const yOf = (bus) => positions.get(bus)[1];

  // ---- Which part of the grid is in view

  // Returns the ranges of x and of y that hold the points, widened by a share of their size, or by 1 if that is zero.
  function bounds(points, margin) {
    return [0, 1].map((axis) => {
      const values = points.map((point) => point[axis]).sort((a, b) => a - b);
      const low = values[0];
      const high = values.at(-1);
      const room = margin * (high - low) || 1;
      return [low - room, high + room];
    });
  }

  function isInView(bus) {
    if (!view) return true;
    const [[left, right], [bottom, top]] = view;
    const [x, y] = positions.get(bus);
    return left <= x && x <= right && bottom <= y && y <= top;
  }

  // Shows a bus among its nearest neighbours. A grid that is small is shown whole.
  function centreOn(bus) {
    if (positions.size <= SHOWN_WHOLE) {
      view = null;
      return;
    }
    const points = [...positions.values()];
    const [width, height] = bounds(points, 0).map(([low, high]) => high - low);
    const distance = ([x, y]) => Math.max(Math.abs(x - xOf(bus)) / width, Math.abs(y - yOf(bus)) / height);
    points.sort((a, b) => distance(a) - distance(b));
    view = bounds(points.slice(0, NEIGHBOURS + 1), 0.15);
  }

  // Returns the bus that an event is about: the chief suspect, the latest mark, or an end of the latest open line.
  function busOfEvent(event, state, suspects) {
    if (event.kind === "load") return suspects.at(-1);
    if (state.marks.length) return state.marks.at(-1)[1];
    return state.tripped.at(-1)?.[0];
  }

  // On a large grid, moves the view to the selected event, or else to the latest one that is going on.
  function followEvent(state, suspects) {
    if (positions.size <= LARGE_GRID) return;
    const selected = state.view.clip;
    const event = state.events.findLast((other) => (selected ? other.number === selected : !other.over));
    const hasNoPlace = event?.text.startsWith("Widespread") || event?.text.includes("cannot place it:");
    if (!event || hasNoPlace) return;
    const bus = busOfEvent(event, state, suspects);
    if (!positions.has(bus)) return;

    const identity = `${event.number}/${Boolean(selected)}`;
    const hasLeftTheView = !isInView(bus) && !hasVisitorMovedView;
    if (identity !== followedEvent || hasLeftTheView) {
      followedEvent = identity;
      hasVisitorMovedView = false;
      centreOn(bus);
    }
  }

  // Rings a bus and moves the view to it. Returns whether the grid has that bus.
  function find(bus) {
    if (!positions.has(bus)) return false;
    foundBus = bus;
    hasVisitorMovedView = true;
    centreOn(bus);
    return true;
  }

  function showAll() {
    view = null;
  }

  // ---- The traces. Each function takes the `scene` that `draw` puts together.

  function shownRanges() {
    return view || bounds([...positions.values()], 0.06);
  }

  // Returns the side in px of the largest squares that fit around all these buses without overlap.
  function roomForEach(buses, element) {
    const [[left, right], [bottom, top]] = shownRanges();
    const xScale = element.clientWidth / (right - left);
    const yScale = element.clientHeight / (top - bottom);
    const points = buses.map((bus) => [xOf(bus) * xScale, yOf(bus) * yScale]).sort((a, b) => a[0] - b[0]);
    let room = Infinity;
    points.forEach(([x, y], index) => {
      for (let next = index + 1; next < points.length && points[next][0] - x < room; next++) {
        room = Math.min(room, Math.max(points[next][0] - x, Math.abs(points[next][1] - y)));
      }
    });
    return room;
  }

  // Returns the sizes of markers in px, at which no two of these buses overlap, and whether their numbers fit too.
  function markerSizes(buses, pmuCount, element) {
    const room = roomForEach(buses, element) - MARKER_GAP;
    const plainSize = room / MACHINE_SIZE;
    const digits = Math.max(...buses.map((bus) => String(bus).length));
    const isLabelled = plainSize >= LEAST_LABELLED_MARKER && room >= digits * DIGIT_WIDTH;
    // Where every bus has a PMU and the view is crowded, they are left out.
    const showsPmus = pmuCount > 0 && (isLabelled || pmuCount < positions.size);
    const fitting = showsPmus ? room / PMU_SIZE : plainSize;
    const size = Math.max(SMALLEST_MARKER, Math.min(LARGEST_MARKER, fitting));
    return { size, prominentSize: Math.max(size, 13), isRoomy: size > 8, isLabelled, showsPmus };
  }

  function lineTrace(branches, style) {
    return {
      x: branches.flatMap(([from, to]) => [xOf(from), xOf(to), null]),
      y: branches.flatMap(([from, to]) => [yOf(from), yOf(to), null]),
      mode: "lines",
      line: style,
      ...NO_HOVER,
    };
  }

  function describeBus(scene, bus) {
    let text = `Bus ${bus}`;
    if (scene.grid.machines.includes(bus)) text += ", generator";
    if (scene.pmuBuses.includes(bus)) text += ", PMU";
    if (scene.loadMw.has(bus)) {
      const mw = Number(scene.loadMw.get(bus).toPrecision(4));
      const percent = Math.round(100 * (scene.suspicion.get(bus) || 0));
      text += `<br>Load ${mw} MW<br>Suspicion ${percent} %`;
    }
    return text;
  }

  // Returns a trace with a marker at each of those `candidates` that are buses. `extra` has further attributes.
  function busTrace(scene, candidates, marker, extra = {}) {
    const buses = candidates.filter((bus) => positions.has(bus));
    return {
      x: buses.map(xOf),
      y: buses.map(yOf),
      customdata: buses,
      mode: "markers",
      marker: { opacity: 1, ...marker },
      hovertext: extra.hoverinfo === "skip" ? "" : buses.map((bus) => describeBus(scene, bus)),
      hoverinfo: "text",
      ...extra,
    };
  }

  function outline(scene) {
    return { color: hbf.colour("muted"), width: scene.isRoomy ? 1 : 0.4 };
  }

  function branchWidth(scene, colourName) {
    if (scene.isRoomy) return 1.3;
    return colourName === "wire" ? 0.5 : 1;
  }

  // Returns a trace for each colour of branch. On a large grid, those inside a region have that region's colour.
  function branchTraces(scene) {
    const regions = new Map(scene.grid.buses.map((bus, index) => [bus, scene.regions[index]]));
    const byColour = new Map();
    for (const branch of scene.grid.branches) {
      const [from, to] = branch;
      const isColoured = positions.size > LARGE_GRID && regions.get(from) === regions.get(to);
      const colourName = isColoured ? `series-${regions.get(from) % SERIES_COLOURS}` : "wire";
      if (!byColour.has(colourName)) byColour.set(colourName, []);
      byColour.get(colourName).push(branch);
    }
    return [...byColour].map(([colourName, branches]) =>
      lineTrace(branches, { color: hbf.colour(colourName), width: branchWidth(scene, colourName) }));
  }

  // An open line is dotted, with a cross in its middle.
  function openLineTraces(scene) {
    const color = hbf.colour("alarm");
    const lines = scene.openLines.filter((ends) => ends.every((bus) => positions.has(bus)));
    const crosses = {
      x: lines.map(([from, to]) => (xOf(from) + xOf(to)) / 2),
      y: lines.map(([from, to]) => (yOf(from) + yOf(to)) / 2),
      mode: "markers",
      marker: { symbol: "x", size: 11, color, line: { color: hbf.colour("panel"), width: 1 } },
      hovertext: lines.map(([from, to]) => `Line ${from}–${to} is open`),
      hoverinfo: "text",
    };
    return [lineTrace(lines, { color, width: 3, dash: "dot" }), crosses];
  }

  // A PMU is a disc behind its bus.
  function pmuTrace(scene) {
    const buses = scene.showsPmus ? scene.pmuBuses.filter(isInView) : [];
    const marker = { size: scene.size * PMU_SIZE, color: hbf.colour("pmu") };
    return busTrace(scene, buses, marker, { name: "PMUs", ...NO_HOVER });
  }

  // A bus without a load is a blank behind its number, or a dot where there are no numbers.
  function junctionTrace(scene) {
    const buses = scene.visibleBuses.filter((bus) => !scene.loadMw.has(bus));
    const blank = { size: scene.size * 0.85, color: hbf.colour("panel") };
    const dot = { size: scene.size / 2, color: hbf.colour("wire") };
    return busTrace(scene, buses, { ...(scene.isLabelled ? blank : dot), line: { width: 0 } });
  }

  function machineTrace(scene) {
    const size = scene.size * MACHINE_SIZE;
    const marker = { size, symbol: "square", color: hbf.colour("machine"), line: outline(scene) };
    return busTrace(scene, scene.grid.machines.filter(isInView), marker);
  }

  function loadTrace(scene) {
    const marker = { size: scene.size, color: hbf.colour("load"), line: outline(scene) };
    return busTrace(scene, scene.grid.load_buses.filter(isInView), marker);
  }

  function suspectTrace(scene) {
    return busTrace(scene, scene.suspects, {
      size: scene.suspects.length > CROWD ? scene.size + 2 : scene.prominentSize,
      color: scene.suspects.map((bus) => scene.suspicion.get(bus)),
      cmin: 0,
      cmax: 1,
      colorscale: [[0, hbf.colour("load")], [0.3, "#f7c04a"], [1, "#f4592c"]],
      line: outline(scene),
    });
  }

  function victimTrace(scene) {
    const size = scene.victims.length > CROWD ? scene.size + 6 : scene.prominentSize + 13;
    const marker = { size, symbol: "diamond-open", color: hbf.colour("alarm"), line: { width: 1.2 } };
    return busTrace(scene, scene.victims, marker, NO_HOVER);
  }

  function markTrace(scene, [kind, bus]) {
    const { symbol, hover, isTruth } = markOf(kind);
    const color = hbf.colour(isTruth ? "alarm" : "series-5");
    const marker = { size: scene.prominentSize + 12, symbol, color, line: { width: 2 } };
    return busTrace(scene, [bus], marker, { name: kind, hovertext: `${hover} at bus ${bus}` });
  }

  // Rings the bus that is aimed at, and the one that was searched for.
  function chosenTrace(scene) {
    const size = scene.prominentSize + 9;
    const marker = { size, symbol: "circle-open", color: hbf.colour("accent"), line: { width: 2.5 } };
    return busTrace(scene, [scene.target, foundBus], marker, NO_HOVER);
  }

  function labelTrace(scene) {
    const fitsLargeText = scene.size > 18 && positions.size < 100;
    return busTrace(scene, scene.isLabelled ? scene.visibleBuses : [], {}, {
      mode: "text",
      text: scene.visibleBuses.map(String),
      textfont: { size: fitsLargeText ? 11 : 9, color: hbf.colour("ink") },
      ...NO_HOVER,
    });
  }

  // Returns every trace, from the back to the front.
  function allTraces(scene) {
    const [openLines, crosses] = openLineTraces(scene);
    return [
      ...branchTraces(scene),
      openLines,
      pmuTrace(scene),
      junctionTrace(scene),
      machineTrace(scene),
      loadTrace(scene),
      suspectTrace(scene),
      victimTrace(scene),
      ...scene.marks.map((mark) => markTrace(scene, mark)),
      crosses,  // in front of the buses, which would hide that of a short line
      chosenTrace(scene),
      labelTrace(scene),
    ];
  }

  // ---- The layout and the key

  // Where buses have no labels, names the chief suspects with arrows, each from another corner.
  function suspectArrows(scene) {
    if (scene.isLabelled || scene.suspects.length >= CROWD) return [];
    const ink = hbf.colour("ink");
    const named = scene.suspects.filter((bus) => scene.suspicion.get(bus) >= NAMED_SUSPICION).slice(-MOST_NAMED);
    return named.map((bus, order) => ({
      x: xOf(bus),
      y: yOf(bus),
      text: `Bus ${bus}`,
      ax: order % 2 ? 42 : -42,
      ay: order > 1 ? 26 : -26,
      arrowcolor: ink,
      arrowwidth: 1,
      standoff: 6,
      bgcolor: hbf.colour("panel"),
      font: { color: ink, size: 11 },
    }));
  }

  function buildLayout(scene) {
    const [xRange, yRange] = shownRanges();
    return {
      margin: { l: 0, r: 0, t: 0, b: 0 },
      showlegend: false,
      xaxis: { visible: false, range: [...xRange] },  // copies, because Plotly writes into them
      yaxis: { visible: false, range: [...yRange] },
      dragmode: "pan",
      hovermode: "closest",
      paper_bgcolor: hbf.TRANSPARENT,
      plot_bgcolor: hbf.TRANSPARENT,
      font: { family: hbf.FONT },
      annotations: suspectArrows(scene),
    };
  }

  function writeKey(scene, isSimulated, isPicking) {
    const entries = ["● load", "■ generator"];
    const pmuCount = scene.pmuBuses.length;
    if (pmuCount) entries.push(pmuCount < positions.size ? "Green ring: PMU" : "PMUs everywhere");
    entries.push("Orange: suspected");
    if (isSimulated) entries.push("◇ true victim");
    entries.push(...new Set(scene.marks.map(([kind]) => markOf(kind).key)));
    const unbreakable = entries.map((entry) => entry.replaceAll(" ", "\u00a0"));

    let hint = "";
    if (isPicking) hint = "Click a bus to give it a PMU, or to take it away.";
    else if (isSimulated) hint = "Click a load to aim at it.";
    if (positions.size > SHOWN_WHOLE || !scene.isLabelled) hint += " Scroll to zoom.";
    document.getElementById("key").textContent = `${unbreakable.join("  ")}. ${hint}`;
  }

  // ---- Drawing

  // Returns pairs of a kind and a bus: for the events, for the relays and the operator, and for late and silent PMUs.
  // Those are known only of the present.
  function allMarks(state) {
    const marks = [...state.marks, ...state.aftermath.marks];
    if (state.at !== null) return marks;
    for (const [kind, buses] of Object.entries(state.troubled)) {
      for (const bus of buses.slice(0, MOST_TROUBLED)) marks.push([kind, bus]);
    }
    return marks;
  }

  // Returns a text that changes whenever the diagram would. Suspicion counts only in tenths.
  function signatureOf(state, marks, { target, pmuBuses, isPicking }, element) {
    const tenths = state.view.suspicion.map(([index, probability]) => [index, Math.round(probability * 10)]);
    const look = [hbf.colour("ink"), element.clientWidth, element.clientHeight];
    return JSON.stringify(
      [state.run, tenths, state.tripped, state.victims, marks, target, foundBus, pmuBuses, isPicking, view, look]);
  }

  function listen(element, onClick) {
    element.on("plotly_click", (event) => {
      const bus = event.points[0].customdata;
      if (bus !== undefined) onClick(bus);
    });
    element.on("plotly_relayout", (change) => {
      if (!("xaxis.range[0]" in change)) return;
      view = [[...element.layout.xaxis.range], [...element.layout.yaxis.range]];
      hasVisitorMovedView = true;
    });
  }

  // Draws a poll's state, if it looks different. `choices` has the visitor's `target`, `pmuBuses` and `isPicking`, and
  // `onClick` is called with a bus that is clicked.
  function draw(setup, state, choices, onClick) {
    const { grid } = setup;
    const suspicion = new Map();  // the probability of an attack, by bus
    for (const [index, probability] of state.view.suspicion) suspicion.set(grid.load_buses[index], probability);
    const suspects = [...suspicion.keys()].sort((a, b) => suspicion.get(a) - suspicion.get(b));  // the chief one last
    const marks = allMarks(state);
    followEvent(state, suspects);

    const element = document.getElementById("network");
    const signature = signatureOf(state, marks, choices, element);
    const isTooSoon = performance.now() - drawnAt < positions.size * REDRAW_MS_PER_BUS;
    if (signature === drawnSignature || hbf.pressed === "network" || isTooSoon) return;
    drawnSignature = signature;
    drawnAt = performance.now();

    const visibleBuses = grid.buses.filter(isInView);
    const scene = {
      grid,
      regions: setup.regions,
      loadMw: new Map(grid.load_buses.map((bus, index) => [bus, grid.load_mw[index]])),
      suspicion,
      suspects,
      marks,
      victims: state.victims,
      openLines: state.tripped,
      target: choices.target,
      pmuBuses: choices.pmuBuses,
      visibleBuses,
      ...markerSizes(visibleBuses, choices.pmuBuses.length, element),
    };
    writeKey(scene, setup.simulated, choices.isPicking);
    document.getElementById("whole").hidden = !view;

    const isFirstDrawing = !element.layout;
    Plotly.react(element, allTraces(scene), buildLayout(scene), { ...CONFIG });
    if (isFirstDrawing) listen(element, onClick);
  }

  return { adopt, draw, find, showAll };
})();
