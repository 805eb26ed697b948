// The helpers that all the scripts share, and the live plots. Dash loads the scripts in the order of their names.
window.hbf = window.hbf || {};

hbf.dirty = false;  // whether the plots need drawing again
hbf.pressed = null;  // "plots" or "network" while the pointer is down on it, because a redraw would undo a drag

hbf.TRANSPARENT = "rgba(0,0,0,0)";
hbf.FONT = "system-ui, sans-serif";

// Returns one of the present theme's colours, by its name in style.css.
hbf.colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

// Creates an element with these properties.
hbf.element = (tag, properties = {}) => Object.assign(document.createElement(tag), properties);

// Shows a text under the banner, or takes that away if it is empty.
hbf.showMessage = (text) => dash_clientside.set_props("message", { children: text });

// Writes a time as the page shows it. `timeOfDay` is the seconds since midnight at time zero, or null if unknown.
hbf.clock = (seconds, timeOfDay, decimals = 1) => {
  if (timeOfDay === null) return `${seconds.toFixed(decimals)} s`;
  const date = new Date(Math.round(1000 * (seconds + timeOfDay)));
  const [wholeSeconds, fraction] = date.toISOString().split("T")[1].split(".");
  return decimals ? `${wholeSeconds}.${fraction.slice(0, decimals)}` : wholeSeconds;
};

(() => {
  const RELEASE_DELAY = 50;  // ms, in which Plotly finishes its drag
  function press(event) {
    hbf.pressed = event.target.closest("#plots, #network")?.id;
  }
  function release() {
    hbf.pressed = null;
  }
  addEventListener("pointerdown", press, true);
  addEventListener("pointerup", () => setTimeout(release, RELEASE_DELAY), true);
})();

// The live plots: panels that share their time, in one column or in two.
hbf.plots = (() => {
  const WINDOW = 15;  // seconds, as in history.py
  const BEFORE_ANY_POINT = -1e18;  // seconds
  const ALARM_THRESHOLD = 0.5;  // of the attack probability
  const LAST_SERIES = 5;  // style.css has the colours series-0 to series-5
  const DOTTED = "2px,3px";
  const DASHED = "6px,3px";
  const MARGIN = { l: 48, r: 8, t: 0, b: 36 };  // px, around each column
  const LEAST_HEIGHT = 200;  // px, of all panels together
  const KEY_LINE = 14;  // px, as in style.css
  const KEY_GAP = 5;  // px, above a key
  const ONE_LINE_KEYS = 540;  // px of a column's width, from which a title and its key fit on one line
  const TWO_COLUMNS = 500;  // px of width that they need
  const WINDOW_PER_PANEL = 105;  // px of the window's height that each panel needs in a single column,
  const WINDOW_FOR_THE_REST = 230;  // besides these
  const TIME_TICKS = 12;  // enough to fill the axis at any zoom
  const CONFIG = { displayModeBar: false, responsive: true, doubleClick: "autosize", showTips: false };

  // `axis` is the number of a panel's y axis in Plotly, and the weights share out a column's height.
  const PROBABILITY = { axis: 1, title: "Attack probability", weight: 3 };
  const ANGLE = { axis: 2, title: "Rotor angle change (°)", weight: 5 };
  const FREQUENCY = { axis: 3, title: "Frequency (Hz)", weight: 5 };
  const ATTACK = { axis: 4, title: "Attack (MW)", weight: 4 };
  const PACKETS = { axis: 5, title: "Packets (per s)", weight: 3 };
  const VOLTAGE = { axis: 6, title: "Voltage change (%)", weight: 4 };
  const PANELS = [PROBABILITY, ANGLE, FREQUENCY, VOLTAGE, ATTACK, PACKETS];  // from top to bottom
  const SIDE_BY_SIDE = [[PROBABILITY, ATTACK, PACKETS], [ANGLE, FREQUENCY, VOLTAGE]];

  let columns = {};  // the values of each line in the window, by name, and their `time`
  let machines = [];  // the buses of the machines that have lines of their own
  let voltages = [];  // and those of the PMUs
  // The visitor's ranges, by axis. Plotly's uirevision loses a zoom when the range that it replaced moves on.
  let zoom = {};

  // Plotly calls the first axis "y" or "yaxis", and the second "y2" or "yaxis2".
  const axisSuffix = (number) => (number === 1 ? "" : number);

  // Adds the points of a poll's view, and returns whether anything changed.
  function take(view) {
    if (view.fresh) columns = {};
    machines = view.machines;
    voltages = view.voltages;
    for (const [name, values] of Object.entries(view.columns)) {
      columns[name] = (columns[name] || []).concat(values);
    }
    dropOldPoints();
    return view.fresh || "time" in view.columns;
  }

  function dropOldPoints() {
    const times = columns.time || [];
    const earliest = times.at(-1) - WINDOW;
    const first = times.findIndex((time) => time >= earliest);
    if (first <= 0) return;
    for (const name in columns) columns[name] = columns[name].slice(first);
  }

  // Returns the time of the last point that the page holds.
  function lastTime() {
    return columns.time ? columns.time.at(-1) : BEFORE_ANY_POINT;
  }

  // The traces of one drawing, and the entries of each panel's key.
  class Drawing {
    traces = [];
    keys = new Map(PANELS.map((panel) => [panel, []]));

    constructor(places) {
      this.places = places;
    }

    // Draws a column, if the view has it. `style` is Plotly's `line`, and `extra` has further attributes of the trace.
    line(panel, column, label, style, { inKey = true, ...extra } = {}) {
      if (!columns[column]) return;
      if (inKey) this.addToKey(panel, keySign(style, extra), extra.fillcolor || style.color, label);
      this.traces.push({
        x: columns.time,
        y: columns[column],
        xaxis: `x${axisSuffix(this.places.get(panel).timeAxis)}`,
        yaxis: `y${axisSuffix(panel.axis)}`,
        name: label,
        uid: column,
        mode: "lines",
        line: { width: 1.6, simplify: true, ...style },
        ...extra,
      });
    }

    // Shades the space between the columns NAME_low and NAME_high. It bridges gaps, which Plotly fills wrongly.
    band(panel, name, label, fillcolor, { inKey = true } = {}) {
      const edge = { hoverinfo: "skip", connectgaps: true };
      this.line(panel, `${name}_low`, label, { width: 0 }, { ...edge, inKey: false });
      this.line(panel, `${name}_high`, label, { width: 0 }, { ...edge, inKey, fill: "tonexty", fillcolor });
    }

    addToKey(panel, sign, colour, label) {
      this.keys.get(panel).push({ sign, colour, label });
    }
  }

  function keySign(style, extra) {
    if (extra.fill) return "█";
    const isBroken = style.dash && style.dash !== "solid";
    return isBroken ? "┅" : "━";
  }

  function drawProbability(drawing, hasTruth) {
    if (hasTruth) {
      const shading = { fill: "tozeroy", fillcolor: hbf.colour("truth-band") };
      drawing.line(PROBABILITY, "attacked", "True attack", { width: 0, shape: "hv" }, shading);
    }
    drawing.line(PROBABILITY, "probability", "Probability", { color: hbf.colour("alarm"), width: 2 });
    drawing.addToKey(PROBABILITY, "╌", hbf.colour("muted"), "Alarm threshold");
  }

  // Draws the machines' angles or frequencies. The two panels share one key: the first names the machines, and the
  // second explains the rest.
  function drawRotors(drawing, panel, quantity, hasTruth) {
    const namesMachines = panel === ANGLE;
    drawing.band(panel, quantity, "All machines", hbf.colour("band"), { inKey: !namesMachines });
    machines.forEach((bus, order) => {
      const style = { color: hbf.colour(`series-${order}`), width: 2 };
      drawing.line(panel, `${quantity}_${bus}`, `G${bus}`, style, { inKey: namesMachines });
    });
    if (!columns.time) return;

    // The truth of all machines is one trace with breaks, because every trace costs time to draw.
    const x = machines.flatMap(() => [...columns.time, null]);
    const y = machines.flatMap((bus) => [...columns[`true_${quantity}_${bus}`], null]);
    const label = hasTruth ? "True" : "Measured";
    const style = { color: hbf.colour("ink"), width: 1, dash: hasTruth ? DOTTED : "solid" };
    const opacity = hasTruth ? 0.75 : 0.25;
    drawing.line(panel, `true_${quantity}_${machines[0]}`, label, style, { x, y, opacity, inKey: !namesMachines });
  }

  function drawVoltages(drawing) {
    drawing.band(VOLTAGE, "voltage", "All PMUs", hbf.colour("band"));
    voltages.forEach((bus, order) => {
      const style = { color: hbf.colour(`series-${LAST_SERIES - order}`), width: 1.2 };
      drawing.line(VOLTAGE, `voltage_${bus}`, `Bus ${bus}`, style);
    });
  }

  function drawAttack(drawing, hasTruth) {
    drawing.band(ATTACK, "mw", "95 % interval", hbf.colour("alarm-band"));
    drawing.line(ATTACK, "mw", "Estimated", { color: hbf.colour("alarm"), width: 2 });
    if (hasTruth) drawing.line(ATTACK, "true_mw", "True", { color: hbf.colour("ink"), width: 1.2, dash: DOTTED });
  }

  function drawPackets(drawing) {
    drawing.line(PACKETS, "received", "Received", { color: hbf.colour("series-0") });
    drawing.line(PACKETS, "rejected", "Rejected", { color: hbf.colour("alarm"), dash: DASHED });
    drawing.line(PACKETS, "lost", "Lost", { color: hbf.colour("muted") });
  }

  function drawLines(places, hasTruth) {
    const drawing = new Drawing(places);
    drawProbability(drawing, hasTruth);
    drawRotors(drawing, ANGLE, "angle", hasTruth);
    drawRotors(drawing, FREQUENCY, "frequency", hasTruth);
    drawVoltages(drawing);
    drawAttack(drawing, hasTruth);
    drawPackets(drawing);
    return drawing;
  }

  // Returns the panels that this grid needs, by column. The window's height decides, and not that of the plots, so that
  // a message or a longer banner does not move them about.
  function panelColumns(grid, width) {
    const hasVoltages = grid.channels.some((channel) => channel.startsWith("vm_"));
    const isNeeded = (panel) => hasVoltages || panel !== VOLTAGE;
    const panels = PANELS.filter(isNeeded);
    const isHighEnough = innerHeight >= WINDOW_FOR_THE_REST + WINDOW_PER_PANEL * panels.length;
    if (isHighEnough || width < TWO_COLUMNS) return [panels];
    return SIDE_BY_SIDE.map((column) => column.filter(isNeeded));
  }

  // Returns each panel's place: its `xDomain` and `yDomain` in shares of the space within the margins, the number of
  // its `timeAxis`, whether it `isLowest` in its column, and the box of its `key` in px.
  function placePanels(grid, { clientWidth, clientHeight }) {
    const stacks = panelColumns(grid, clientWidth);
    const columnWidth = clientWidth / stacks.length;
    const width = clientWidth - MARGIN.l - MARGIN.r;
    const height = Math.max(clientHeight - MARGIN.t - MARGIN.b, LEAST_HEIGHT);
    const keyHeight = KEY_LINE * (columnWidth >= ONE_LINE_KEYS ? 1 : 2);
    const headroom = keyHeight + 2 * KEY_GAP;

    const places = new Map();
    stacks.forEach((stack, column) => {
      const left = column * columnWidth;
      const xDomain = [left / width, Math.min((left + columnWidth - MARGIN.l - MARGIN.r) / width, 1)];
      const totalWeight = stack.reduce((total, panel) => total + panel.weight, 0);
      const heightPerWeight = (height - stack.length * headroom) / totalWeight;
      let top = 0;
      for (const panel of stack) {
        const bottom = top + headroom + panel.weight * heightPerWeight;
        places.set(panel, {
          xDomain,
          yDomain: [Math.max(1 - bottom / height, 0), 1 - (top + headroom) / height],
          timeAxis: column + 1,
          isLowest: panel === stack.at(-1),
          key: { left, top: MARGIN.t + top + KEY_GAP, width: columnWidth, height: keyHeight },
        });
        top = bottom;
      }
    });
    return places;
  }

  // The titles and keys are plain HTML: Plotly's legends are slow to draw, and its upright titles need high panels.
  function writeKey(panel, entries, place) {
    const holder = document.getElementById("keys");
    while (holder.children.length < panel.axis) holder.append(hbf.element("div"));
    const key = holder.children[panel.axis - 1];
    const signature = JSON.stringify([entries, place?.key]);
    if (key.dataset.drawn === signature) return;
    key.dataset.drawn = signature;
    key.replaceChildren();
    if (!place) return;

    for (const [side, pixels] of Object.entries(place.key)) key.style[side] = `${pixels}px`;
    key.append(hbf.element("b", { textContent: panel.title }));
    for (const { sign, colour, label } of entries) {
      const mark = hbf.element("span", { textContent: sign });
      mark.style.color = colour;
      const entry = hbf.element("span");
      entry.append(mark, ` ${label}`);
      key.append(entry);
    }
  }

  function axisStyle() {
    return {
      gridcolor: hbf.colour("grid"),
      zeroline: false,
      color: hbf.colour("muted"),
      automargin: false,
      ticklabelstandoff: 3,
    };
  }

  // Returns the seconds between ticks, on an axis that spans so many.
  function tickSpacing(span, isNarrow) {
    if (isNarrow) return [0.2, 0.5, 1, 2].find((spacing) => span <= 3 * spacing) ?? 5;
    if (span > 8) return 3;
    if (span > 2) return 1;
    return 0.2;
  }

  // Returns ticks at round times of day.
  function timeOfDayTicks([start, end], timeOfDay, isNarrow) {
    const spacing = tickSpacing(end - start, isNarrow);
    const decimals = spacing < 1 ? 1 : 0;
    const firstTick = Math.ceil((start + timeOfDay) / spacing);
    const tickvals = Array.from({ length: TIME_TICKS }, (_, tick) => (firstTick + tick) * spacing - timeOfDay);
    return { tickvals, ticktext: tickvals.map((time) => hbf.clock(time, timeOfDay, decimals)) };
  }

  // Returns the time axis under a panel.
  function timeAxis(panel, place, timeOfDay) {
    const times = columns.time || [0];
    const start = Math.max(times[0], times.at(-1) - WINDOW);
    const axis = {
      ...axisStyle(),
      title: { text: timeOfDay === null ? "Time (s)" : "Time of day", font: { size: 11 }, standoff: 4 },
      anchor: `y${axisSuffix(panel.axis)}`,
      domain: place.xDomain,
      tickangle: 0,
      range: [start, start + WINDOW],
      ...zoom.xaxis,
    };
    const isNarrow = place.key.width < ONE_LINE_KEYS;
    if (timeOfDay !== null) Object.assign(axis, timeOfDayTicks(axis.range, timeOfDay, isNarrow));
    return axis;
  }

  // Returns a panel's range. Most follow their lines but span at least a little, so that noise does not fill them.
  function valueRange(panel, grid) {
    const atLeast = (low, high) => ({ autorangeoptions: { include: [low, high] } });
    switch (panel) {
      case PROBABILITY:
        return { range: [-0.08, 1.08], tickvals: [0, 0.5, 1] };
      case ANGLE:
        return atLeast(-0.1, 0.1);
      case FREQUENCY:
        return { ...atLeast(grid.hz - 0.005, grid.hz + 0.005), tickformat: ".3f" };
      case ATTACK: {
        const smallMw = Math.max(...grid.load_mw) / 100;
        return atLeast(-smallMw, smallMw);
      }
      case PACKETS:
        return atLeast(0, 1.1 * grid.rate);
      default:
        return {};
    }
  }

  // Returns the line at the alarm's threshold and, when looking back, a line at that moment in each panel.
  function guideLines(places, moment) {
    const thresholdStyle = { color: hbf.colour("muted"), width: 1, dash: "dash" };
    const shapes = [
      { type: "line", xref: "x domain", x0: 0, x1: 1, y0: ALARM_THRESHOLD, y1: ALARM_THRESHOLD, line: thresholdStyle },
    ];
    if (moment === null) return shapes;
    const line = { color: hbf.colour("past"), width: 1.5 };
    for (const place of places.values()) {
      const [y0, y1] = place.yDomain;
      const xref = `x${axisSuffix(place.timeAxis)}`;
      shapes.push({ type: "line", xref, yref: "paper", x0: moment, x1: moment, y0, y1, line });
    }
    return shapes;
  }

  function buildLayout(grid, places, moment, timeOfDay) {
    const layout = {
      margin: { ...MARGIN },
      paper_bgcolor: hbf.TRANSPARENT,
      plot_bgcolor: hbf.TRANSPARENT,
      font: { color: hbf.colour("ink"), size: 11, family: hbf.FONT },
      hovermode: "closest",
      showlegend: false,
      shapes: guideLines(places, moment),
    };
    const style = axisStyle();
    for (const [panel, place] of places) {
      const name = `yaxis${axisSuffix(panel.axis)}`;
      const position = { domain: place.yDomain, anchor: `x${axisSuffix(place.timeAxis)}` };
      layout[name] = { ...style, ...position, nticks: 4, ...valueRange(panel, grid), ...zoom[name] };
      if (place.isLowest) layout[`xaxis${axisSuffix(place.timeAxis)}`] = timeAxis(panel, place, timeOfDay);
    }
    return layout;
  }

  // Keeps what the visitor did to the axes. A change has keys such as "xaxis.range[0]", for one end or for both.
  function rememberZoom(change) {
    const layout = document.getElementById("plots").layout;
    for (const key of Object.keys(change)) {
      const [axis, attribute] = key.split(".");
      if (attribute === "autorange") {
        zoom = {};
      } else if (attribute === "range[0]" || attribute === "range[1]") {
        const low = change[`${axis}.range[0]`] ?? layout[axis].range[0];
        const high = change[`${axis}.range[1]`] ?? layout[axis].range[1];
        const name = axis.startsWith("xaxis") ? "xaxis" : axis;  // both columns show the same time
        zoom[name] = { range: [low, high], autorange: false };
      }
    }
    hbf.dirty = true;
  }

  function isZoomed() {
    return Object.keys(zoom).length > 0;
  }

  function unzoom() {
    zoom = {};
  }

  // Draws the points that the page holds, and returns whether it could. `moment` is a time to mark, or null.
  async function draw(setup, moment, timeOfDay) {
    if (hbf.pressed === "plots") return false;
    const element = document.getElementById("plots");
    const isFirstDrawing = !element.layout;
    const places = placePanels(setup.grid, element);
    const drawing = drawLines(places, setup.truth);
    for (const panel of PANELS) writeKey(panel, drawing.keys.get(panel), places.get(panel));
    await Plotly.react(element, drawing.traces, buildLayout(setup.grid, places, moment, timeOfDay), { ...CONFIG });
    if (isFirstDrawing) element.on("plotly_relayout", rememberZoom);
    return true;
  }

  return { take, draw, lastTime, isZoomed, unzoom };
})();
