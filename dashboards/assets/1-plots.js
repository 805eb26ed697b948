// The live plots, on one time axis.
window.hbf = window.hbf || {};

hbf.colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
hbf.element = (tag, properties = {}) => Object.assign(document.createElement(tag), properties);
// A time as the page shows it: the time of day, where the data have one.
hbf.clock = (seconds, zero, decimals = 1) => zero === null ? `${seconds.toFixed(decimals)} s`
  : new Date(Math.round(1000 * (seconds + zero))).toISOString().slice(11, decimals ? 20 + decimals : 19);

hbf.plots = (() => {
  const WINDOW = 15;
  const ROWS = [
    ["Attack<br>probability", 0.13],
    ["Rotor angle<br>change (°)", 0.25],
    ["Frequency (Hz)", 0.25],
    ["Attack (MW)", 0.2],
    ["Packets<br>(per s)", 0.17],
  ];
  const VOLTAGES = ["Voltage<br>change (%)", 0.19];  // a sixth axis, drawn under the frequencies
  let columns = {};
  let machines = [];
  let voltages = [];
  // A redraw in the middle of a drag would undo it.
  addEventListener("pointerdown", (event) => { hbf.pressed = event.target.closest("#plots, #network")?.id; }, true);
  addEventListener("pointerup", () => setTimeout(() => { hbf.pressed = null; }, 50), true);

  function take(view) {
    if (view.fresh) columns = {};
    ({ machines, voltages } = view);
    for (const [name, values] of Object.entries(view.columns)) columns[name] = (columns[name] || []).concat(values);
    const time = columns.time || [];
    const first = time.findIndex((t) => t >= time[time.length - 1] - WINDOW);
    if (first > 0) for (const name in columns) columns[name] = columns[name].slice(first);
    return view.fresh || "time" in view.columns;
  }

  function traces(setup) {
    const [ink, muted, alarm, band] = ["ink", "muted", "alarm", "band"].map(hbf.colour);
    const other = setup.truth ? "True" : "Measured";
    const all = [];
    const keys = [...ROWS, VOLTAGES].map(() => []);
    const line = (row, name, label, style, { inKey, ...more } = {}) => {
      if (!columns[name]) return;
      const sign = more.fill ? "█" : style.dash && style.dash !== "solid" ? "┅" : "━";
      if (inKey) keys[row].push([sign, more.fillcolor || style.color, label]);
      all.push({
        x: columns.time, y: columns[name], yaxis: row ? `y${row + 1}` : "y", name: label, uid: name, mode: "lines",
        line: { width: 1.6, simplify: true, ...style }, ...more,
      });
    };
    const area = (row, name, label, fillcolor, more) => {
      line(row, `${name}_low`, label, { width: 0 }, { hoverinfo: "skip" });
      line(row, `${name}_high`, label, { width: 0 }, { fill: "tonexty", fillcolor, hoverinfo: "skip", ...more });
    };
    const listed = { inKey: true };
    if (setup.truth) line(0, "attacked", "True attack", { width: 0, shape: "hv" }, { fill: "tozeroy", fillcolor: band, ...listed });
    line(0, "probability", "Probability", { color: alarm, width: 2 }, listed);
    keys[0].push(["╌", muted, "Alarm threshold"]);
    ["angle", "frequency"].forEach((name, at) => {
      area(at + 1, name, "All machines", band, at ? listed : {});
      machines.forEach((bus, order) => {
        const color = hbf.colour(`series-${order}`);
        line(at + 1, `${name}_${bus}`, `G${bus}`, { color, width: 2 }, at ? {} : listed);
      });
      // The truth of all machines is one trace with breaks, because every trace costs time to draw.
      if (!columns.time) return;
      const y = machines.flatMap((bus) => [...columns[`true_${name}_${bus}`], null]);
      const style = { color: ink, width: 1, dash: setup.truth ? "2px,3px" : "solid" };
      line(at + 1, `true_${name}_${machines[0]}`, other, style,
        { x: machines.flatMap(() => [...columns.time, null]), y, opacity: setup.truth ? 0.75 : 0.25, inKey: at > 0 });
    });
    area(5, "voltage", "All PMUs", band, listed);
    voltages.forEach((bus, order) => line(5, `voltage_${bus}`, `Bus ${bus}`, { color: hbf.colour(`series-${5 - order}`), width: 1.2 }, listed));
    area(3, "mw", "95 % interval", hbf.colour("alarm-band"), listed);
    line(3, "mw", "Estimated", { color: alarm, width: 2 }, listed);
    if (setup.truth) line(3, "true_mw", "True", { color: ink, width: 1.2, dash: "2px,3px" }, listed);
    line(4, "received", "Received", { color: hbf.colour("series-0") }, listed);
    line(4, "rejected", "Rejected", { color: alarm, dash: "6px,3px" }, listed);
    line(4, "lost", "Lost", { color: muted }, listed);
    return [all, keys];
  }

  // The keys are plain HTML: Plotly's legends are slow to draw, and wrap into the plot above.
  function writeKey(row, entries, top) {
    const holder = document.getElementById("keys");
    while (holder.children.length <= row) holder.append(hbf.element("div"));
    const line = holder.children[row];
    const signature = JSON.stringify([entries, top]);
    if (line.dataset.drawn === signature) return;
    line.dataset.drawn = signature;
    line.style.top = `${top + 5}px`;
    line.replaceChildren(...entries.flatMap(([sign, colour, label]) => {
      const mark = hbf.element("span", { textContent: sign });
      mark.style.color = colour;
      return [mark, ` ${label} `];
    }));
  }

  function layout(setup, moment, zero, keys) {
    const [ink, muted, grid] = ["ink", "muted", "grid"].map(hbf.colour);
    const time = columns.time || [0];
    const start = Math.max(time[0], time[time.length - 1] - WINDOW);
    const axis = { gridcolor: grid, zeroline: false, color: muted, automargin: false, ticklabelstandoff: 3 };
    const figure = {
      margin: { l: 72, r: 10, t: 4, b: 38 }, paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
      font: { color: ink, size: 11, family: "system-ui, sans-serif" }, hovermode: "closest", showlegend: false,
      xaxis: { ...axis, title: { text: "Time (s)", standoff: 4 }, anchor: "y5", range: [start, start + WINDOW], ...zoom.xaxis },
      shapes: [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: 0.5, y1: 0.5, line: { color: muted, width: 1, dash: "dash" } }],
    };
    if (zero !== null) {
      const [low, high] = figure.xaxis.range;
      const stride = high - low > 8 ? 3 : high - low > 2 ? 1 : 0.2;
      const tickvals = Array.from({ length: 12 }, (_, at) => (Math.ceil((low + zero) / stride) + at) * stride - zero);
      Object.assign(figure.xaxis, { tickvals, ticktext: tickvals.map((t) => hbf.clock(t, zero, +(stride < 1))), title: { text: "Time of day", standoff: 4 } });
    }
    if (moment !== null) figure.shapes.push({ type: "line", yref: "paper", x0: moment, x1: moment, y0: 0, y1: 1, line: { color: ink, width: 1 } });
    const height = Math.max(document.getElementById("plots").clientHeight - 42, 300);
    const gap = 22 / height;
    let top = 1;
    const hasVoltages = setup.grid.channels.some((name) => name.startsWith("vm_"));
    if (!hasVoltages) writeKey(5, [], 0);
    (hasVoltages ? [0, 1, 2, 5, 3, 4] : [0, 1, 2, 3, 4]).forEach((row) => {
      const [text, weight] = ROWS[row] || VOLTAGES;
      const [share, suffix] = [weight / (1 + hasVoltages * VOLTAGES[1]), row ? row + 1 : ""];
      figure[`yaxis${suffix}`] = { ...axis, title: { text, font: { size: 11 }, standoff: 6 }, domain: [Math.max(top - share, 0), top - gap], nticks: 4 };
      writeKey(row, keys[row], 4 + (1 - top) * height);
      top -= share;
    });
    const least = Math.max(...setup.grid.load_mw) / 100;
    Object.assign(figure.yaxis, { range: [-0.08, 1.08], tickvals: [0, 0.5, 1] });
    Object.assign(figure.yaxis2, { autorangeoptions: { include: [-0.1, 0.1] } });
    Object.assign(figure.yaxis3, { autorangeoptions: { include: [setup.grid.hz - 0.005, setup.grid.hz + 0.005] }, tickformat: ".3f" });
    Object.assign(figure.yaxis4, { autorangeoptions: { include: [-least, least] } });
    Object.assign(figure.yaxis5, { autorangeoptions: { include: [0, 1.1 * setup.grid.rate] } });
    for (const name in zoom) Object.assign(figure[name] || {}, zoom[name]);
    return figure;
  }

  // Plotly's uirevision loses a zoom when the range that it replaced moves on, so the zoom is kept here.
  let zoom = {};
  function remember(change) {
    for (const [key, value] of Object.entries(change)) {
      const [name, part] = key.split(".");
      if (part === "range[0]") zoom[name] = { range: [value, change[`${name}.range[1]`] ?? document.getElementById("plots").layout[name].range[1]], autorange: false };
      if (part === "range[1]" && !(`${name}.range[0]` in change)) zoom[name] = { range: [document.getElementById("plots").layout[name].range[0], value], autorange: false };
      if (part === "autorange") zoom = {};
    }
    hbf.dirty = true;
  }

  async function draw(setup, moment, zero) {
    if (hbf.pressed === "plots") return false;
    const element = document.getElementById("plots");
    const fresh = !element.layout;
    const [data, keys] = traces(setup);
    await Plotly.react(element, data, layout(setup, moment, zero, keys), { displayModeBar: false, responsive: true, doubleClick: "autosize", showTips: false });
    if (fresh) element.on("plotly_relayout", remember);
    return true;
  }

  return {
    take,
    draw,
    last: () => (columns.time ? columns.time[columns.time.length - 1] : -1e18),
    zoomed: () => Object.keys(zoom).length > 0,
    unzoom: () => { zoom = {}; },
  };
})();
