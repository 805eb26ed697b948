// The event log. Its items are updated in place, so that a button keeps the keyboard's focus while its event is refined.
window.hbf = window.hbf || {};

hbf.events = (() => {
  const acknowledged = { run: 0, events: [] };
  let listed = "";

  function create(number, onSelect) {
    const item = hbf.element("li");
    const acknowledge = () => {
      acknowledged.events.push(number);
      dash_clientside.set_props("acknowledged", { data: structuredClone(acknowledged) });
      item.firstChild.focus();
    };
    item.dataset.number = number;
    item.append(hbf.element("button", { onclick: () => onSelect(number) }), hbf.element("dl"),
      hbf.element("button", { className: "acknowledge", textContent: "Acknowledge", onclick: acknowledge }));
    return item;
  }

  function list(state, onSelect) {
    const [holder, selected] = [document.getElementById("events"), state.view.clip];
    if (acknowledged.run !== state.run) {
      Object.assign(acknowledged, { run: state.run, events: [] });
      holder.replaceChildren();
    }
    const signature = JSON.stringify([state.run, state.events, selected, state.reasons]);
    if (signature === listed) return;
    listed = signature;
    const items = new Map([...holder.children].map((item) => [+item.dataset.number, item]));
    for (const [number, item] of items) if (!state.events.some((event) => event.number === number)) item.remove();
    for (const event of state.events) {
      if (!items.has(event.number)) holder.prepend(items.set(event.number, create(event.number, onSelect)).get(event.number));
      const item = items.get(event.number);
      const [summary, reasons, acknowledge] = item.children;
      summary.textContent = event.text;
      summary.className = `summary ${event.over && event.acknowledged ? "over" : event.kind}`;
      summary.setAttribute("aria-pressed", event.number === selected);
      item.className = event.acknowledged ? "" : "unseen";
      acknowledge.hidden = event.acknowledged;
      reasons.replaceChildren(...(event.number === selected ? state.reasons : []).flatMap(([name, text]) =>
        [hbf.element("dt", { textContent: name }), hbf.element("dd", { textContent: text })]));
    }
  }

  // What the banner must not let the operator miss.
  function reminder(state) {
    const missed = state.events.filter((event) => event.kind === "load" && event.over && !event.acknowledged).length;
    if (state.at !== null && state.level_now === "attack") return "⚠ Attack now";
    return missed ? `⚠ ${missed} past attack${missed > 1 ? "s" : ""} unacknowledged` : "";
  }

  return { list, reminder };
})();
