// The event log. Its items are updated in place, so that a button keeps the focus while its event is refined.
window.hbf = window.hbf || {};

hbf.events = (() => {
  const acknowledged = { run: 0, events: [] };  // the numbers of a run and of its events, as the server is told them
  let listedSignature = "";

  // Creates an event's item: its summary, the list of its reasons, and the button that acknowledges it.
  function createItem(number, onSelect) {
    const summary = hbf.element("button", { onclick: () => onSelect(number) });
    function acknowledge() {
      const isListed = (other) => document.querySelector(`#events [data-number="${other}"]`);
      acknowledged.events = [...acknowledged.events.filter(isListed), number];
      dash_clientside.set_props("acknowledged", { data: structuredClone(acknowledged) });
      summary.focus();  // the button is about to be hidden
    }
    const button = hbf.element("button", { className: "acknowledge", textContent: "Acknowledge" });
    button.onclick = acknowledge;
    const item = hbf.element("li");
    item.dataset.number = number;
    item.append(summary, hbf.element("dl"), button);
    return item;
  }

  // Brings an item up to date. Only the selected event shows its `reasons`.
  function updateItem(item, event, isSelected, reasons) {
    const [summary, reasonList, button] = item.children;
    const isDealtWith = event.over && event.acknowledged;
    summary.textContent = event.text;
    summary.className = `summary ${isDealtWith ? "over" : event.kind}`;
    summary.setAttribute("aria-pressed", isSelected);
    item.className = event.acknowledged ? "" : "unseen";
    button.hidden = event.acknowledged;

    reasonList.replaceChildren();
    if (!isSelected) return;
    for (const [heading, text] of reasons) {
      reasonList.append(hbf.element("dt", { textContent: heading }), hbf.element("dd", { textContent: text }));
    }
  }

  // Lists a poll's events, the latest first. `onSelect` is called with the number of an event that is clicked.
  function list(state, onSelect) {
    const log = document.getElementById("events");
    const selected = state.view.clip;
    if (acknowledged.run !== state.run) {
      acknowledged.run = state.run;
      acknowledged.events = [];
      log.replaceChildren();
    }
    const signature = JSON.stringify([state.run, state.events, selected, state.reasons]);
    if (signature === listedSignature) return;
    listedSignature = signature;

    const items = new Map([...log.children].map((item) => [Number(item.dataset.number), item]));
    const numbers = new Set(state.events.map((event) => event.number));
    for (const [number, item] of items) {
      if (!numbers.has(number)) item.remove();
    }
    for (const event of state.events) {
      if (!items.has(event.number)) {
        const item = createItem(event.number, onSelect);
        items.set(event.number, item);
        log.prepend(item);
      }
      updateItem(items.get(event.number), event, event.number === selected, state.reasons);
    }
  }

  // Returns what the banner must not let the operator miss, or "".
  function reminder(state) {
    const missed = state.events.filter((event) => event.kind === "load" && event.over && !event.acknowledged).length;
    if (!missed) return "";
    const attacks = missed > 1 ? "attacks" : "attack";
    return `⚠ ${missed} past ${attacks} unacknowledged`;
  }

  return { list, reminder };
})();
