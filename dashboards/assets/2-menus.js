// The menus that both the visitor and the server set. A poll's setup may be older than a choice that the visitor has
// just made, and adopting it would undo that choice.
window.hbf = window.hbf || {};

hbf.menus = (() => {
  const PATIENCE = 3000;  // ms that the server is given to follow a choice; after that its own values hold

  let adopted = {};  // each menu's value, as the page last set it
  let doubtedSince = null;  // when a setup first disagreed with a choice

  function valuesIn({ choice, sensors, detector, speed, defence }) {
    return { programme: choice, sensors, detector, speed, response: defence.response };
  }

  // Dash has a choice here at once, before any callback hears of it.
  function shownValue(id) {
    return dash_component_api.getLayout(id).props.value ?? null;
  }

  // Notes the values that the page is laid out with, which are no choices.
  function start() {
    for (const id of ["sensors", "detector", "speed", "response"]) adopted[id] = shownValue(id);
  }

  function adopt(setup) {
    adopted = valuesIn(setup);
    doubtedSince = null;
  }

  // Tells whether to wait for a later setup than this.
  function isOutdated(setup) {
    const disagrees = Object.entries(valuesIn(setup)).some(([id, value]) => {
      const shown = shownValue(id);
      const isChosen = shown !== null && shown !== adopted[id];
      return isChosen && value !== undefined && value !== shown;
    });
    if (!disagrees) return false;
    doubtedSince ??= performance.now();
    return performance.now() - doubtedSince < PATIENCE;
  }

  return { start, adopt, isOutdated };
})();
