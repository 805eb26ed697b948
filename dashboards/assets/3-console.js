// The page's controls, and its main loop. That loop asks the server for everything after the last point drawn. The next
// request waits for the drawing, so requests never pile up, and a throttled tab simply catches up.
// A `state` is the answer to a poll, and a `setup` the part of it that comes once for each run: see snapshot.py.
window.hbf = window.hbf || {};

hbf.redraws = 0;  // counts the drawings of the plots, for the tests and the benchmark

(() => {
  const POLL_PERIOD = 100;  // ms
  const LEAST_PAUSE = 10;  // ms between a drawing and the next poll
  const RETRY_PERIOD = 1000;  // ms, while the server does not answer
  const SILENCE_SHOWN_AFTER = 3000;  // ms without an answer, after which the banner says so
  const POLL_TIMEOUT = 30000;  // ms, after which the page asks anew
  const PAINT_TIMEOUT = 100;  // ms, for a browser that paints no frames
  const PICKING_DELAY = 700;  // ms after the last click on a bus, at which the run starts again with the picked PMUs
  const LEAST_SEARCHABLE = 20;  // buses; a smaller grid has no search box
  const PLOTTED_MACHINES = 5;  // as in history.py; a grid with no more than that has no menu of machines
  const LISTED_BUSES = 12;  // with late PMUs, and likewise with silent ones
  const QUOTED_CHARACTERS = 20;  // of a search that found nothing
  const BANNER_SIGNS = { calm: "✔", attack: "⚠", warning: "⚠", error: "✖", busy: "…" };
  const NO_ANSWER = "The server does not answer, so this page is out of date. It keeps trying.";
  const NOT_ADMITTED = "The server has a new token, so this page is out of date. Open the address that it printed.";
  const NEEDING_A_RUN = ["sensors-field", "detector-field", "defence-panel", "link-panel"];
  // What a bus lacks if it cannot be a target of each type.
  const LACKS = { channel: "sensor", machine: "generator", bus: "load to attack; the loads are the circles" };

  const page = {
    // What the page holds of the run.
    run: 0,  // its number, or 0 to ask for the setup again
    setup: null,
    viewKey: "",
    drawnAt: undefined,  // the past time that the plots were last given, or null for the present
    channel: "",  // the packet controls' values as the server last gave them, in JSON
    // What the visitor is looking at.
    selectedEvent: null,
    at: null,  // the time on the slider, or null for the present
    isSliding: false,
    machine: null,  // the bus of a further machine to plot
    // The attack form.
    kinds: null,  // KINDS of actions.py
    kind: null,
    target: null,
    // The sensors.
    sensors: "rotor",  // the entry of the menu
    pmuBuses: [],
    isPicking: false,
    pickingTimer: undefined,
  };

  // ---- Helpers

  const byId = (id) => document.getElementById(id);
  const setProps = (id, props) => dash_clientside.set_props(id, props);
  const { showMessage } = hbf;
  const menuOptions = (values, labelOf) => values.map((value) => ({ value, label: labelOf(value) }));
  const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

  // Sets an element's text, without touching it if that is the same.
  function write(id, text) {
    if (byId(id).textContent !== text) byId(id).textContent = text;
  }

  // Returns a promise that is kept once the browser has painted the page.
  function nextPaint() {
    return new Promise((resolve) => {
      requestAnimationFrame(() => setTimeout(resolve));
      setTimeout(resolve, PAINT_TIMEOUT);
    });
  }

  // ---- The attack form

  // Suggests an attack's MW, to two digits. For many buses that is 5 % of all load. For one it is a quarter of its
  // own load, but at least 40 % of the mean load.
  function suggestedSize(target) {
    const { load_buses: buses, load_mw: loads } = page.setup.grid;
    const meanLoad = sum(loads.map(Math.abs)) / loads.length;
    const ownLoad = Math.abs(loads[buses.indexOf(target)] || 0);
    const isWidespread = target === "all" || !page.kinds[page.kind].target;
    const mw = isWidespread ? 0.05 * meanLoad * loads.length : Math.max(0.25 * ownLoad, 0.4 * meanLoad, 0.001);
    return Number(mw.toPrecision(2));
  }

  function possibleTargets(kind, grid) {
    switch (kind.target) {
      case "bus":
        return kind.group === "attacks" ? [...grid.load_buses, "all"] : grid.load_buses;
      case "any":
        return grid.buses;
      case "machine":
        return grid.machines;
      case "channel":
        return ["*", ...grid.channels];
      default:
        return [];
    }
  }

  function channelLabel(channel) {
    return channel === "*" ? "All channels" : channel;
  }

  function busLabel(bus) {
    return bus === "all" ? "All loads" : `Bus ${bus}`;
  }

  // Fills the menu of targets for a kind of attack. The present target stays if it is among them.
  function fitTargetMenu(kind) {
    const targets = possibleTargets(kind, page.setup.grid);
    if (!targets.includes(page.target)) page.target = null;
    const isChannel = kind.target === "channel";
    setProps("target", {
      options: menuOptions(targets, isChannel ? channelLabel : busLabel),
      value: page.target,
      placeholder: isChannel ? "Choose" : "Click a bus",
    });
    setProps("target-label", { children: isChannel ? "Channel" : "Bus" });
    byId("target-field").hidden = !kind.target;
  }

  // Fits a number's box to a field of the kind, or hides it. A field without a default follows the target.
  function fitNumberBox(id, field, hasKindChanged) {
    byId(`${id}-field`).hidden = !field;
    if (!field) return;
    const [, label, defaultValue] = field;
    setProps(`${id}-label`, { children: label });
    if (defaultValue === null) setProps(id, { value: suggestedSize(page.target) });
    else if (hasKindChanged) setProps(id, { value: defaultValue });
  }

  function fitForm(hasKindChanged) {
    if (!page.setup || !page.kinds) return;
    const kind = page.kinds[page.kind];
    if (hasKindChanged) fitTargetMenu(kind);
    fitNumberBox("first", kind.fields[0], hasKindChanged);
    fitNumberBox("second", kind.fields[1], hasKindChanged);
  }

  // Returns the target of that type at a bus, or undefined if it has none.
  function targetAt(bus, type) {
    const { grid } = page.setup;
    switch (type) {
      case "bus":
        return grid.load_buses.includes(bus) ? bus : undefined;
      case "any":
        return bus;
      case "machine":
        return grid.machines.includes(bus) ? bus : undefined;
      case "channel":
        return grid.channels.findLast((channel) => channel.endsWith(`_${bus}`));
      default:
        return undefined;
    }
  }

  // Aims the chosen kind of attack at a bus, or says why that cannot be done.
  function aimAt(bus) {
    if (!page.setup.simulated) return;
    const type = page.kinds[page.kind].target;
    const target = targetAt(bus, type);
    if (target === undefined) {
      showMessage(type in LACKS ? `Bus ${bus} has no ${LACKS[type]}.` : "");
      return;
    }
    showMessage("");
    setProps("target", { value: target });
  }

  // ---- The sensors

  function setPicking(isPicking) {
    page.isPicking = isPicking;
    byId("pick").hidden = page.sensors !== "picked";
    write("pick", isPicking ? "Done" : "Pick PMUs");
  }

  // Gives a bus a PMU, or takes it away unless it is the last one.
  function togglePmu(bus) {
    const others = page.pmuBuses.filter((other) => other !== bus);
    const isRemoved = page.pmuBuses.includes(bus) && others.length > 0;
    page.pmuBuses = isRemoved ? others : [...others, bus].sort((a, b) => a - b);
    clearTimeout(page.pickingTimer);
    page.pickingTimer = setTimeout(() => setProps("chosen-sensors", { data: page.pmuBuses }), PICKING_DELAY);
  }

  // Handles a choice from the Sensors menu. Picking starts from the present PMUs, or else from the machines' buses.
  function chooseSensors(sensors) {
    page.sensors = sensors;
    if (sensors === "picked") {
      const { grid } = page.setup;
      const hasSomePmus = page.pmuBuses.length > 0 && page.pmuBuses.length < grid.buses.length;
      if (!hasSomePmus) page.pmuBuses = grid.machines;
      setProps("chosen-sensors", { data: page.pmuBuses });
    } else if (sensors) {
      setProps("chosen-sensors", { data: sensors });
    }
    setPicking(sensors === "picked");
  }

  // Returns the buses that have a voltage channel, such as va_4 or vm_4.
  function busesWithPmus(grid) {
    const voltageChannels = grid.channels.filter((channel) => channel.startsWith("v"));
    const buses = voltageChannels.map((channel) => Number(channel.split("_")[1]));
    return [...new Set(buses)];
  }

  // ---- Choosing a bus

  function clickBus(bus) {
    if (page.isPicking) togglePmu(bus);
    else aimAt(bus);
  }

  // Shows the bus whose number was typed, and treats it as clicked. That it has no load is no complaint here.
  function searchBus(text) {
    if (!text.trim() || !page.setup) return;
    const bus = Number(text.replace(/\D/g, ""));
    if (!hbf.network.find(bus)) {
      showMessage(`This grid has no bus ${text.slice(0, QUOTED_CHARACTERS)}.`);
      return;
    }
    const lacksLoad = page.kinds[page.kind].target === "bus" && !page.setup.grid.load_buses.includes(bus);
    if (lacksLoad && !page.isPicking) showMessage("");
    else clickBus(bus);
  }

  // ---- A new run

  // Fits the page to a run that it has not seen yet. On the same grid, the visitor's choices stay.
  function adoptRun(setup, run) {
    const isSameGrid = page.setup !== null && page.setup.grid.name === setup.grid.name;
    page.setup = setup;
    page.run = run;
    hbf.menus.adopt(setup);
    page.channel = "";
    page.selectedEvent = null;
    page.sensors = setup.sensors;
    if (setup.simulated) page.at = null;  // a saved run starts again in order to reach that time, so there it stays
    if (!isSameGrid) {
      page.target = null;
      page.machine = null;
    }
    setPicking(page.isPicking && setup.sensors === "picked");
    if (!page.isPicking) page.pmuBuses = busesWithPmus(setup.grid);
    hbf.network.adopt(setup, isSameGrid);
    hbf.plots.unzoom();

    setHeaderControls(setup);
    if (!isSameGrid) fillGridMenus(setup.grid);
    setProps("storage-bus", { options: menuOptions(setup.grid.buses, String) });
    setValues(setup.defence);
    hideUnusableControls(setup);
    if (isSameGrid) fitTargetMenu(page.kinds[page.kind]);
    else fitForm(true);
  }

  function setValues(valuesById) {
    for (const [id, value] of Object.entries(valuesById)) setProps(id, { value });
  }

  function setHeaderControls(setup) {
    setProps("sensors", { value: setup.sensors });
    setProps("chosen-sensors", { data: null });
    setProps("programme", { value: setup.choice });
    setProps("detector", { value: setup.detector });
    setProps("speed", { value: setup.speed });
  }

  function fillGridMenus(grid) {
    setProps("machine", { options: menuOptions(grid.machines, (bus) => `G${bus}`), value: null });
    const lines = new Set(grid.branches.map((ends) => ends.join("-")));  // parallel branches are listed once
    setProps("line", { options: menuOptions([...lines], (line) => line.replace("-", " – ")), value: null });
  }

  function hideUnusableControls(setup) {
    for (const id of NEEDING_A_RUN) byId(id).inert = false;
    for (const id of ["attack-panel", "defence-panel", "link-panel", "sensors-field", "get-scenario", "get-run"]) {
      byId(id).hidden = !setup.simulated;
    }
    for (const id of ["storage-bus-field", "storage-mw-field"]) byId(id).hidden = setup.defence.response !== "offset";
    byId("get-data").hidden = !setup.source;
    byId("find-field").hidden = setup.grid.buses.length < LEAST_SEARCHABLE;
    byId("machine-field").hidden = setup.grid.machines.length <= PLOTTED_MACHINES;
  }

  // ---- Looking back

  // Chooses what the next polls ask for: an event, a past time, both, or with neither the present.
  function lookAt(selectedEvent, at) {
    page.selectedEvent = selectedEvent;
    page.at = at;
    hbf.plots.unzoom();
    hbf.dirty = true;
  }

  function toggleEvent(number) {
    lookAt(page.selectedEvent === number ? null : number, null);
  }

  // The slider's right end means the present, where the data go on growing.
  function slide(slider) {
    const isAtPresent = slider.value === slider.max && (page.setup.simulated || page.setup.live);
    lookAt(page.selectedEvent, isAtPresent ? null : Number(slider.value));
  }

  // ---- Showing a state

  function showBanner(level, text) {
    byId("banner").className = level;
    byId("banner").dataset.sign = BANNER_SIGNS[level];
    write("banner-text", text);
  }

  // `progress` is null for no bar, and not above zero for a bar without a value.
  function showProgress(progress) {
    const bar = byId("progress");
    bar.hidden = progress === null;
    if (progress > 0) bar.value = progress;
    else bar.removeAttribute("value");
  }

  function showSlider(state) {
    const slider = byId("time");
    if (!page.isSliding) {
      const [first, last] = state.span;
      slider.min = first.toFixed(1);
      slider.max = last.toFixed(1);
      slider.value = page.at ?? state.at ?? state.time;
    }
    slider.setAttribute("aria-valuetext", hbf.clock(Number(slider.value), state.time_of_day));
  }

  function clockText(state) {
    const time = hbf.clock(state.time, state.time_of_day);
    if (state.finished) return `${time}, ended`;
    if (state.paused) return `${time}, paused`;
    if (state.slow) return `${time}, lagging`;
    return time;
  }

  function plotTitle(state) {
    const isLookingBack = state.at !== null;
    const remark = isLookingBack && !state.view.status ? ", whose data are no longer kept" : "";
    const event = state.events.find((other) => other.number === state.view.clip);
    if (event && page.at === null) {
      return `Showing the alarm at ${hbf.clock(event.alarm, state.time_of_day, 2)}${remark}`;
    }
    if (isLookingBack) return `Looking back at ${hbf.clock(state.at, state.time_of_day)}${remark}`;
    return page.setup.title;
  }

  function showTime(state) {
    write("pause", state.paused || state.finished ? "Start" : "Pause");
    showSlider(state);
    write("clock", clockText(state));
    write("title", plotTitle(state));
    byId("to-live").hidden = state.at === null && !hbf.plots.isZoomed();
  }

  // The banner stays with the present. The past has a line of its own, and a frame around the panels that show it.
  function showPast({ past, at, time_of_day: timeOfDay, paused }) {
    byId("console").classList.toggle("looking-back", past !== null);
    byId("past").hidden = past === null;
    write("past", past ? `${BANNER_SIGNS[past.level]} ${past.text}` : "");
    write("network-time", past ? `at ${hbf.clock(at, timeOfDay)}` : "");
    byId("now").hidden = past === null && !paused;
    write("now", paused ? "Now, paused" : "Now");
  }

  function troubledText(troubled) {
    const sentences = [];
    for (const [trouble, buses] of Object.entries(troubled)) {
      if (!buses.length) continue;
      const adjective = trouble === "late" ? "Late" : "Silent";
      const listed = buses.slice(0, LISTED_BUSES).join(", ");
      const rest = buses.length > LISTED_BUSES ? ` and ${buses.length - LISTED_BUSES} more` : "";
      sentences.push(`${adjective} PMUs: bus ${listed}${rest}.`);
    }
    return sentences.join(" ");
  }

  function showNotes(state) {
    write("troubled", troubledText(state.troubled));
    const underWay = state.doing.length ? `Under way: ${state.doing.join("; ")}` : "";
    write("doing", state.searching || underWay);
    byId("doing").title = underWay;
    byId("doing").classList.toggle("searching", Boolean(state.searching));
    fillList("defence-notes", state.defence_notes);

    // What is wrong with the wiring or the lines is shown beside the network. The rest is folded away.
    const isFlaw = (warning) => warning.startsWith("Installation: ");
    const assumptions = state.warnings.filter((warning) => !isFlaw(warning));
    fillList("installation", state.warnings.filter(isFlaw));
    fillList("warnings", assumptions);
    byId("notes").hidden = !assumptions.length;
  }

  function showAftermath({ log, lost_mw: lostMw }) {
    byId("aftermath-panel").hidden = !log.length && !lostMw;
    write("lost", `${Number(lostMw.toPrecision(4))} MW of load lost`);
    fillList("aftermath", log);
  }

  // The packet controls follow the attacks in force when those change, and otherwise keep what the visitor types.
  function showChannel(channel) {
    if (JSON.stringify(channel) === page.channel) return;
    page.channel = JSON.stringify(channel);
    setValues(channel);
  }

  function fillList(id, texts) {
    const list = byId(id);
    if (list.textContent !== texts.join("")) {
      list.replaceChildren(...texts.map((text) => hbf.element("li", { textContent: text })));
    }
  }

  function takePoints(state) {
    const hasNewPoints = hbf.plots.take(state.view);
    if (hasNewPoints || state.at !== page.drawnAt) hbf.dirty = true;
    page.viewKey = state.view.key;
    page.drawnAt = state.at;
  }

  async function drawFigures(state) {
    const choices = { target: page.target, pmuBuses: page.pmuBuses, isPicking: page.isPicking };
    hbf.network.draw(page.setup, state, choices, clickBus);
    if (!hbf.dirty) return;
    const wasDrawn = await hbf.plots.draw(page.setup, state.at, state.time_of_day);
    if (wasDrawn) {
      hbf.dirty = false;
      hbf.redraws += 1;
    }
  }

  async function show(state) {
    const hasLevelChanged = byId("banner").className !== state.level;
    showBanner(state.level, state.banner);
    write("pending", state.run ? hbf.events.reminder(state) : "");
    showProgress(state.progress);
    if (state.refusal) showMessage(state.refusal);
    byId("console").classList.toggle("waiting", !state.run && !page.isPicking);
    if (!state.run) {
      if (state.level === "error" && page.run) setProps("programme", { value: null });
      page.run = 0;
      byId("now").hidden = true;
      return;
    }

    if (state.setup && hbf.menus.isOutdated(state.setup)) return;  // the next poll brings the setup again
    if (state.setup) adoptRun(state.setup, state.run);
    showTime(state);
    showPast(state);
    showNotes(state);
    showAftermath(state.aftermath);
    showChannel(state.channel);
    hbf.events.list(state, toggleEvent);
    takePoints(state);
    if (document.hidden) return;
    if (hasLevelChanged) await nextPaint();  // an alarm must not wait for the slower plots
    await drawFigures(state);
  }

  // ---- The main loop

  // Returns the server's state. If there is none, it returns null, and the banner says why.
  async function fetchState() {
    const query = new URLSearchParams({
      run: page.run,
      key: page.viewKey,
      after: hbf.plots.lastTime(),
      clip: page.selectedEvent,
      at: page.at,
      machine: page.machine,
    });
    const silence = setTimeout(() => showBanner("error", NO_ANSWER), SILENCE_SHOWN_AFTER);
    let problem = NO_ANSWER;
    try {
      const response = await fetch(`poll?${query}`, { signal: AbortSignal.timeout(POLL_TIMEOUT) });
      if (response.status === 401) problem = NOT_ADMITTED;
      if (!response.ok) throw new Error(response.statusText);
      return await response.json();
    } catch {
      showBanner("error", problem);
      return null;
    } finally {
      clearTimeout(silence);
    }
  }

  async function loop() {
    const began = performance.now();
    const state = await fetchState();
    try {
      if (state) await show(state);
      else page.run = 0;
    } finally {
      const restOfPeriod = Math.max(POLL_PERIOD - (performance.now() - began), LEAST_PAUSE);
      setTimeout(loop, state ? restOfPeriod : RETRY_PERIOD);
    }
  }

  // ---- Starting

  // The theme is the visitor's last choice, or else the system's.
  function setUpTheme() {
    const root = document.documentElement;
    const prefersDark = matchMedia("(prefers-color-scheme: dark)");
    function applyTheme() {
      root.dataset.theme = localStorage.getItem("theme") || (prefersDark.matches ? "dark" : "light");
      hbf.dirty = true;
    }
    applyTheme();
    prefersDark.onchange = applyTheme;
    byId("theme").addEventListener("click", () => {
      localStorage.setItem("theme", root.dataset.theme === "dark" ? "light" : "dark");
      applyTheme();
    });
  }

  function addSearchBox() {
    const label = "Find a bus";
    const box = hbf.element("input", { id: "find", type: "search", placeholder: label, ariaLabel: label });
    box.onkeydown = (event) => {
      if (event.key === "Enter") searchBus(box.value);
    };
    byId("find-field").append(box);
  }

  function addTimeSlider() {
    const slider = hbf.element("input", { id: "time", type: "range", step: 0.1, ariaLabel: "Time" });
    slider.oninput = () => slide(slider);
    slider.onpointerdown = () => {
      page.isSliding = true;
    };
    addEventListener("pointerup", () => {
      page.isSliding = false;
    });
    byId("time-field").append(slider);
  }

  function resizeWithElement(id) {
    const observer = new ResizeObserver(() => {
      const isDrawn = Boolean(byId(id).layout);
      if (isDrawn) Plotly.Plots.resize(byId(id));
      hbf.dirty = true;
    });
    observer.observe(byId(id));
  }

  function start() {
    setUpTheme();
    byId("to-live").addEventListener("click", () => lookAt(null, null));
    byId("whole").addEventListener("click", hbf.network.showAll);
    byId("pick").addEventListener("click", () => setPicking(!page.isPicking));
    byId("dismiss").addEventListener("click", () => showMessage(""));
    for (const id of NEEDING_A_RUN) byId(id).inert = true;
    hbf.menus.start();
    hbf.uploads.watch();
    addSearchBox();
    addTimeSlider();
    resizeWithElement("plots");
    resizeWithElement("network");
    // The token has moved to a cookie, which belongs to the page's own path.
    history.replaceState(null, "", JSON.parse(byId("_dash-config").textContent).requests_pathname_prefix);
    loop();
  }

  // Dash calls this once the page is laid out, which starts everything, and again whenever one of these menus changes.
  function form(kind, target = null, machine = null, sensors = null, kinds = null) {
    const isFirstCall = !page.kinds;
    const hasKindChanged = kind !== page.kind;
    const hasTargetChanged = target !== page.target;
    page.kinds = kinds;
    page.kind = kind;
    page.target = target;
    page.machine = machine;
    if (hasKindChanged || hasTargetChanged) fitForm(hasKindChanged);
    if (page.setup && sensors !== page.sensors) chooseSensors(sensors);
    if (isFirstCall) start();
  }

  window.dash_clientside = Object.assign(window.dash_clientside || {}, { hbf: { form } });
})();
