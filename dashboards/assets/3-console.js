// One loop asks the server for everything after the last point drawn. The next request waits for the drawing,
// so requests never pile up, and a throttled tab simply catches up.
window.hbf = window.hbf || {};

(() => {
  const PERIOD = 100;
  const SIGNS = { calm: "✔", attack: "⚠", warning: "⚠", error: "✖", busy: "…" };
  const $ = (id) => document.getElementById(id);
  const set = (id, props) => dash_clientside.set_props(id, props);
  const options = (values, label = String) => values.map((value) => ({ value, label: label(value) }));
  const page = { run: 0, key: "", setup: null, clip: null, at: null, machine: null, kind: null, target: null, kinds: null,
    sensors: "rotor", sensed: [], picking: false, sliding: false };
  const painted = () => new Promise((resolve) => { requestAnimationFrame(() => setTimeout(resolve)); setTimeout(resolve, 100); });
  hbf.redraws = 0;

  function write(id, text) {
    if ($(id).textContent !== text) $(id).textContent = text;
  }

  function banner(level, text) {
    $("banner").className = level;
    $("banner").dataset.sign = SIGNS[level];
    write("banner-text", text);
  }

  function suitableSize(bus) {
    const { load_buses: buses, load_mw: loads } = page.setup.grid;
    const mean = loads.reduce((sum, mw) => sum + Math.abs(mw), 0) / loads.length;
    if (bus === "all" || page.kind === "botnet") return +(0.05 * mean * loads.length).toPrecision(2);
    return +Math.max(0.25 * Math.abs(loads[buses.indexOf(bus)] || 0), 0.4 * mean, 0.001).toPrecision(2);
  }

  function fitForm(kindChanged) {
    if (!page.setup || !page.kinds) return;
    const { target, fields } = page.kinds[page.kind];
    const { grid } = page.setup;
    if (kindChanged) {
      const values = { bus: [...grid.load_buses, ...(page.kinds[page.kind].group === "attacks" ? ["all"] : [])], any: grid.buses, machine: grid.machines, channel: ["*", ...grid.channels] }[target] || [];
      if (!values.includes(page.target)) page.target = null;
      const label = (value) => (value === "*" ? "All channels" : value === "all" ? "All loads" : target === "channel" ? value : `Bus ${value}`);
      set("target", { options: options(values, label), value: page.target, placeholder: target === "channel" ? "Choose" : "Click a bus" });
      set("target-label", { children: target === "channel" ? "Channel" : "Bus" });
      $("target-field").hidden = !target;
    }
    ["first", "second"].forEach((id, at) => {
      $(`${id}-field`).hidden = !fields[at];
      if (!fields[at]) return;
      const [, label, usual] = fields[at];
      set(`${id}-label`, { children: label });
      if (kindChanged || usual === null) set(id, { value: usual ?? suitableSize(page.target) });
    });
  }

  function aim(bus) {
    const { grid } = page.setup;
    if (!page.setup.simulated) return;
    const wanted = page.kinds[page.kind].target;
    const channel = grid.channels.findLast((name) => name.endsWith(`_${bus}`));
    const target = { channel, any: bus, machine: grid.machines.find((other) => other === bus) }[wanted] ?? (wanted === "bus" && grid.load_buses.includes(bus) ? bus : undefined);
    const lack = { channel: "sensor", machine: "generator", bus: "load to attack; the loads are the circles" }[wanted];
    set("message", { children: target === undefined && lack ? `Bus ${bus} has no ${lack}.` : "" });
    if (target !== undefined) set("target", { value: target });
  }

  function pick(picking) {
    page.picking = picking;
    $("pick").hidden = page.sensors !== "picked";
    write("pick", picking ? "Done" : "Pick PMUs");
  }

  function togglePmu(bus) {
    const others = page.sensed.filter((other) => other !== bus);
    page.sensed = others.length < page.sensed.length && others.length ? others : [...others, bus].sort((a, b) => a - b);
    clearTimeout(page.applying);
    page.applying = setTimeout(() => set("chosen-sensors", { data: page.sensed }), 700);
  }

  function chooseSensors(sensors) {
    page.sensors = sensors;
    const few = page.sensed.length && page.sensed.length < page.setup.grid.buses.length;
    if (sensors === "picked") page.sensed = few ? page.sensed : page.setup.grid.machines;
    if (sensors) set("chosen-sensors", { data: sensors === "picked" ? page.sensed : sensors });
    pick(sensors === "picked");
  }

  function findBus(event) {
    const bus = +event.target.value.replace(/\D/g, "");
    if (!event.target.value.trim() || !page.setup) return;
    if (!hbf.network.find(bus)) set("message", { children: `This grid has no bus ${event.target.value.slice(0, 20)}.` });
    else if (page.picking) togglePmu(bus);
    else if (page.setup.grid.load_buses.includes(bus) || page.kinds[page.kind].target !== "bus") aim(bus);
    else set("message", { children: "" });
  }

  // The server would drop a request far past its limit without a word, so the page refuses it first.
  function checkUpload(event) {
    const button = event.target.closest?.("#upload")?.querySelector("button");
    const files = [...(event.dataTransfer || event.target).files || []];
    if (!button) return;
    const most = +button.dataset.mostMb;
    const large = files.find((file) => file.size > most * 1e6);
    if (!large && files.reduce((sum, file) => sum + file.size, 0) <= 2 * most * 1e6) return;
    event.stopPropagation();
    event.preventDefault();
    const problem = large ? `${large.name} is larger than ${most} MB` : `Together these files are larger than ${2 * most} MB`;
    set("message", { children: `${problem}. Use the command line instead.` });
    event.target.value = "";
  }

  function adopt(setup, run) {
    const sameGrid = page.setup && page.setup.grid.name === setup.grid.name;
    Object.assign(page, { setup, run, clip: null, at: setup.simulated ? null : page.at, sensors: setup.sensors }, sameGrid ? {} : { target: null, machine: null });
    pick(page.picking && setup.sensors === "picked");
    if (!page.picking) page.sensed = [...new Set(setup.grid.channels.filter((name) => name[0] === "v").map((name) => +name.split("_")[1]))];
    hbf.network.adopt(setup, sameGrid);
    set("sensors", { value: setup.sensors });
    set("chosen-sensors", { data: null });
    hbf.plots.unzoom();
    set("programme", { value: setup.choice });
    set("detector", { value: setup.detector });
    set("speed", { value: setup.speed, disabled: setup.live });
    if (!sameGrid) {
      set("machine", { options: options(setup.grid.machines, (bus) => `G${bus}`), value: null });
      const lines = [...new Set(setup.grid.branches.map((ends) => ends.join("-")))];
      set("line", { options: options(lines, (ends) => ends.replace("-", " – ")), value: null });
    }
    for (const [id, value] of Object.entries(setup.channel || {})) set(id, { value });
    for (const id of ["attack-panel", "link-panel", "sensors-field", "get-scenario", "get-run"]) $(id).hidden = !setup.simulated;
    $("get-data").hidden = !setup.source;
    $("find-field").hidden = setup.grid.buses.length < 20;
    $("machine-field").hidden = setup.grid.machines.length <= 5;
    $("pause").hidden = setup.live;
    fitForm(true);
  }

  function look(clip, at) {
    Object.assign(page, { clip, at });
    hbf.plots.unzoom();
    hbf.dirty = true;
  }

  function showTime(state) {
    const [slider, zero, shown] = [$("time"), state.time_of_day, state.events.find((event) => event.number === state.view.clip)];
    if (!page.sliding) Object.assign(slider, { min: state.span[0].toFixed(1), max: state.span[1].toFixed(1), value: page.at ?? state.at ?? state.time });
    slider.setAttribute("aria-valuetext", hbf.clock(+slider.value, zero));
    write("clock", `${hbf.clock(state.time, zero)}${state.finished ? ", ended" : state.paused ? ", paused" : state.slow ? ", lagging" : ""}`);
    const lost = state.at !== null && !state.view.status ? ", whose data are no longer kept" : "";
    write("title", shown && page.at === null ? `Showing the alarm at ${hbf.clock(shown.alarm, zero, 2)}${lost}`
      : state.at !== null ? `Looking back at ${hbf.clock(state.at, zero)}${lost}` : page.setup.title);
    $("to-live").hidden = state.at === null && !hbf.plots.zoomed();
  }

  function showNotes(state) {
    const troubled = Object.entries(state.troubled).filter(([, buses]) => buses.length);
    write("troubled", troubled.map(([how, buses]) =>
      `${how === "late" ? "Late" : "Silent"} PMUs: bus ${buses.slice(0, 12).join(", ")}${buses.length > 12 ? ` and ${buses.length - 12} more` : ""}.`).join(" "));
    write("doing", state.doing.length ? `Under way: ${state.doing.join("; ")}` : "");
    $("doing").title = $("doing").textContent;
    if ($("warnings").textContent !== state.warnings.join("")) $("warnings").replaceChildren(...state.warnings.map((textContent) => hbf.element("li", { textContent })));
    $("notes").hidden = !state.warnings.length;
  }

  async function show(state) {
    const news = $("banner").className !== state.level;
    banner(state.level, state.banner);
    write("pending", state.run ? hbf.events.reminder(state) : "");
    $("progress").hidden = state.progress === null;
    if (state.progress > 0) $("progress").value = state.progress; else $("progress").removeAttribute("value");
    $("console").classList.toggle("waiting", !state.run && !page.picking);
    if (!state.run) {
      if (state.level === "error" && page.run) set("programme", { value: null });
      page.run = 0;
      return;
    }
    if (state.setup) adopt(state.setup, state.run);
    write("pause", state.paused || state.finished ? "Start" : "Pause");
    showTime(state);
    showNotes(state);
    hbf.events.list(state, (number) => look(page.clip === number ? null : number, null));
    hbf.dirty = hbf.plots.take(state.view) || hbf.dirty || state.at !== page.drawnAt;
    Object.assign(page, { key: state.view.key, drawnAt: state.at });
    if (document.hidden) return;
    if (news) await painted();  // an alarm must not wait for the slower plots
    hbf.network.draw(page.setup, state, page, (bus) => (page.picking ? togglePmu(bus) : aim(bus)));
    if (hbf.dirty && await hbf.plots.draw(page.setup, state.at, state.time_of_day)) {
      hbf.dirty = false;
      hbf.redraws += 1;
    }
  }

  async function loop() {
    const began = performance.now();
    const query = new URLSearchParams({ run: page.run, key: page.key, after: hbf.plots.last(), clip: page.clip, at: page.at, machine: page.machine });
    const state = await fetch(`poll?${query}`).then((answer) => answer.json()).catch(() => null);
    try {
      if (state) await show(state);
      else {
        banner("error", "The server does not answer, so nothing is being watched. This page keeps trying.");
        page.run = 0;
      }
    } finally {
      setTimeout(loop, state ? Math.max(PERIOD - (performance.now() - began), 10) : 1000);
    }
  }

  function start() {
    const root = document.documentElement;
    const preferred = matchMedia("(prefers-color-scheme: dark)");
    const paint = () => {
      root.dataset.theme = localStorage.getItem("theme") || (preferred.matches ? "dark" : "light");
      hbf.dirty = true;
    };
    paint();
    preferred.onchange = paint;
    $("theme").addEventListener("click", () => {
      localStorage.setItem("theme", root.dataset.theme === "dark" ? "light" : "dark");
      paint();
    });
    $("to-live").addEventListener("click", () => look(null, null));
    $("whole").addEventListener("click", hbf.network.showAll);
    $("pick").addEventListener("click", () => pick(!page.picking));
    $("message").addEventListener("click", () => set("message", { children: "" }));
    $("find-field").append(hbf.element("input", { id: "find", type: "search", placeholder: "Find a bus", ariaLabel: "Find a bus",
      onkeydown: (event) => event.key === "Enter" && findBus(event) }));
    $("time-field").append(hbf.element("input", { id: "time", type: "range", step: 0.1, ariaLabel: "Time",
      oninput: ({ target }) => look(page.clip, target.value === target.max && (page.setup.simulated || page.setup.live) ? null : +target.value),
      onpointerdown: () => { page.sliding = true; } }));
    addEventListener("pointerup", () => { page.sliding = false; });
    for (const name of ["change", "drop"]) addEventListener(name, checkUpload, true);
    for (const id of ["plots", "network"]) new ResizeObserver(() => $(id).layout && Plotly.Plots.resize($(id))).observe($(id));
    if (location.search) history.replaceState(null, "", location.pathname);  // the token is in a cookie now
    loop();
  }

  window.dash_clientside = Object.assign(window.dash_clientside || {}, {
    hbf: {
      form(kind, target, machine, sensors, kinds) {
        const [first, kindChanged, aimed] = [!page.kinds, kind !== page.kind, (target ?? null) !== page.target];
        Object.assign(page, { kind, target: target ?? null, machine: machine ?? null, kinds });
        if (kindChanged || aimed) fitForm(kindChanged);
        if (page.setup && (sensors ?? null) !== page.sensors) chooseSensors(sensors ?? null);
        if (first) start();
      },
    },
  });
})();
