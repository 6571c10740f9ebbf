// Elements, numbers and tooltips. Users' text only ever becomes a text node or an attribute's value.

const SVG = document.querySelector("svg").namespaceURI;
const CONTROL = /[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;
const tips = new WeakMap();

/** Control characters are spelt out, so that an id cannot hide or reorder the text around it. */
function printable(text) {
  const spelt = (character) => {
    const code = character.charCodeAt(0).toString(16);
    return code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, "0")}`;
  };
  return String(text).replace(CONTROL, spelt);
}

function fill(element, classes, children) {
  if (classes.length) element.setAttribute("class", classes.join(" "));
  for (const child of children.flat(Infinity)) {
    if (child === null || child === undefined || child === false) continue;
    if (child instanceof Node) element.append(child);
    else if (typeof child === "object") configure(element, child);
    else element.append(printable(child));
  }
  return element;
}

function configure(element, { tip, style, on, ...attributes }) {
  if (tip) tips.set(element, tip);
  if (style) Object.assign(element.style, style); // the page's policy forbids style attributes
  for (const [event, listener] of Object.entries(on ?? {}))
    element.addEventListener(event, listener);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) element.setAttribute(name, value);
  }
}

/** html("p.note", {attributes}, children...) */
function html(selector, ...children) {
  const [tag, ...classes] = selector.split(".").filter(Boolean);
  return fill(document.createElement(tag), classes, children);
}

function svg(selector, ...children) {
  const [tag, ...classes] = selector.split(".").filter(Boolean);
  return fill(document.createElementNS(SVG, tag), classes, children);
}

const range = (length) => Array.from({ length }, (_, position) => position);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const largest = (values) => values.reduce((most, value) => Math.max(most, value), -Infinity);

function formatter(options) {
  const plain = new Intl.NumberFormat("en-US", options);
  const scientific = new Intl.NumberFormat("en-US", { ...options, notation: "scientific" });
  return (value) => {
    const extreme = value !== 0 && (Math.abs(value) < 1e-4 || Math.abs(value) >= 1e15);
    return (extreme ? scientific : plain).format(value);
  };
}

const exact = formatter({ maximumSignificantDigits: 12 });
const sixDigits = formatter({ maximumSignificantDigits: 6 });
const fourDigits = formatter({ maximumSignificantDigits: 4 });
const figure = (value) => (Math.abs(value) >= 1e5 ? exact(Math.round(value)) : sixDigits(value));

/** Short enough for a bar's label. SI prefixes, since 64B would be read as bytes. */
function brief(value) {
  const size = Math.abs(value);
  if (size < 1e3 || size >= 1e15) return fourDigits(value);
  if (size < 1e5) return exact(Math.round(value));
  const power = Math.floor(Math.log10(size) / 3);
  return fourDigits(value / 1000 ** power) + " kMGT"[power];
}

const percent = (share) => `${fourDigits(100 * share)}%`;
const count = (number, noun) => `${exact(number)} ${noun}${number === 1 ? "" : "s"}`;
const across = (share) => `${(100 * Math.min(share, 1)).toFixed(2)}%`;

/** An id of any length or direction. */
function id(text) {
  if (text.length <= 16) return html("bdi.id", text);
  return html("bdi.id.long", { title: printable(text) }, shortened(text, 100));
}

/** Ids tend to differ at their ends, so the middle gives way, and then the start. */
function shortened(text, most) {
  const letters = [...printable(text)];
  if (letters.length <= most) return letters.join("");
  const head = most < 10 ? 0 : Math.floor((most - 1) / 2);
  return `${letters.slice(0, head).join("")}…${letters.slice(head + 1 - most).join("")}`;
}

function card(title, lead, ...content) {
  return html("section.card", html("h2", title), lead && html("p.lead", lead), content);
}

function legend(...entries) {
  const entry = ([kind, label]) => html("li", html(`i.key.${kind}`), html("span", label));
  return html("ul.legend", entries.filter(Boolean).map(entry));
}

/** A drawing at its true width, so that its text keeps its size on any window. */
function drawing(label, draw) {
  const frame = html("div.drawing");
  let drawn = 0;
  function redraw(width) {
    if (!width || width === drawn) return;
    drawn = width;
    const { height, shapes } = draw(width);
    const box = { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label };
    frame.replaceChildren(svg("svg", box, shapes));
  }
  redraw(560); // until it is on the page
  // In the next frame, since an observer must not change the size that it watches.
  new ResizeObserver(() => requestAnimationFrame(() => redraw(frame.clientWidth))).observe(frame);
  return frame;
}

function facts(title, ...rows) {
  const row = ([label, ...cells]) =>
    html(
      "tr",
      html("th", label),
      cells.map((c) => html("td", c)),
    );
  return [html("strong", title), html("table", rows.filter(Boolean).map(row))];
}

function watchTips() {
  const box = document.getElementById("tip");
  function show(target, x, y) {
    while (target && !tips.has(target)) target = target.parentElement;
    box.hidden = !target;
    if (!target) return;
    box.replaceChildren(...tips.get(target)());
    const { clientWidth, clientHeight } = document.documentElement;
    const above = y + 16 + box.offsetHeight > clientHeight;
    box.style.left = `${Math.max(4, Math.min(x + 12, clientWidth - box.offsetWidth - 4))}px`;
    box.style.top = `${Math.max(4, above ? y - 16 - box.offsetHeight : y + 16)}px`;
  }
  const hide = () => (box.hidden = true);
  for (const event of ["pointermove", "pointerdown"]) {
    addEventListener(event, ({ target, clientX, clientY }) => show(target, clientX, clientY));
  }
  addEventListener("focusin", ({ target }) => {
    const { left, bottom } = target.getBoundingClientRect();
    if (target.matches(":focus-visible")) show(target, left, bottom - 8);
  });
  addEventListener("keydown", ({ key }) => key === "Escape" && hide());
  for (const event of ["focusout", "wheel", "hashchange"]) addEventListener(event, hide);
  document.documentElement.addEventListener("pointerleave", hide);
}
