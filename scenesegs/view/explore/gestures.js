// The browser's side of gestures.py.

const KEYS = /^([1-9zynhilbpe]|escape)$/;

function listenForKeys(root, model, signal) {
  root.addEventListener("keydown", (event) => {
    // Or Jupyter would take the key too. Its shortcuts for cells heed this only on the target.
    event.target.setAttribute("data-lm-suppress-shortcuts", "true");
    if (event.target.matches("input[type=text], select") || event.altKey) return;
    let key = event.key.toLowerCase();
    if (key === "z" && event.shiftKey) key = "y";
    const isShortcut = event.ctrlKey || event.metaKey;
    if (!KEYS.test(key) || (isShortcut && key !== "z" && key !== "y")) return;
    event.preventDefault();
    event.stopPropagation();
    if (!event.repeat) model.send({ key });
  }, { signal });
  // The box for a new answer goes with its question. It keeps its keys from bubbling.
  root.addEventListener("keydown", (event) => {
    const isAnswer = event.key === "Enter" && event.target.closest(".scenesegs-new-answer");
    if (isAnswer && !event.isComposing) mapIn(root).focus({ preventScroll: true });
  }, { signal, capture: true });
  // A button may be gone after its click, and the keys would go with it.
  root.addEventListener("click", (event) => {
    if (event.target.closest("button")) mapIn(root).focus({ preventScroll: true });
  }, { signal });
}

function mapIn(root) {
  return root.querySelector(".leaflet-container");
}

function isStroke(event, model) {
  const isOnMap = event.target.closest(".leaflet-container") && !event.target.closest(".leaflet-control");
  return isOnMap && model.get("width") > 0 && event.button === 0;
}

function drawStroke(map, start, model) {
  const box = map.getBoundingClientRect();
  const canvas = Object.assign(document.createElement("canvas"), {
    width: box.width, height: box.height, className: "scenesegs-stroke",
  });
  map.append(canvas);
  const pen = Object.assign(canvas.getContext("2d"), {
    lineWidth: model.get("width"), lineCap: "round", lineJoin: "round",
    strokeStyle: model.get("erases") ? "#fff" : model.get("colour"),
  });
  const points = [];
  const extend = (event) => {
    const x = event.clientX - box.left;
    const y = event.clientY - box.top;
    points.push([y - box.height / 2, x - box.width / 2]);
    pen.lineTo(x, y);
    pen.stroke();
  };
  const drawing = new AbortController();
  const end = (event) => {
    drawing.abort();
    if (event.type === "pointerup") model.send({ stroke: points });
    setTimeout(() => canvas.remove(), 300); // by then the label is drawn
  };
  window.addEventListener("pointermove", extend, { signal: drawing.signal });
  window.addEventListener("pointerup", end, { signal: drawing.signal });
  window.addEventListener("pointercancel", end, { signal: drawing.signal });
  extend(start);
}

function listenForStrokes(root, model, signal) {
  // These run before Leaflet's own listeners, and keep a stroke from them.
  for (const type of ["pointerdown", "mousedown", "click"]) {
    root.addEventListener(type, (event) => {
      if (!isStroke(event, model)) return;
      event.preventDefault();
      event.stopPropagation();
      if (type !== "pointerdown") return;
      mapIn(root).focus({ preventScroll: true });
      drawStroke(mapIn(root), event, model);
    }, { signal, capture: true });
  }
  // A right click ends a polygon, so it opens no menu.
  root.addEventListener("contextmenu", (event) => {
    if (!event.target.closest(".leaflet-container")) return;
    event.preventDefault();
    event.stopPropagation();
  }, { signal });
}

function render({ model, el }) {
  const listening = new AbortController();
  const signal = listening.signal;
  const button = Object.assign(document.createElement("button"), {
    className: "jupyter-button", textContent: "Full screen",
  });
  el.append(button);

  // The view is made before it is put in the page.
  const waiting = setInterval(() => {
    const root = el.closest(".scenesegs");
    if (!root) return;
    clearInterval(waiting);
    listenForKeys(root, model, signal);
    listenForStrokes(root, model, signal);
    button.onclick = () => document.fullscreenElement ? document.exitFullscreen() : root.requestFullscreen();
    root.addEventListener("fullscreenchange", () => window.dispatchEvent(new Event("resize")), { signal });
  }, 50);
  return () => {
    clearInterval(waiting);
    listening.abort();
  };
}

export default { render };
