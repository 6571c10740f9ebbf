// Reads the data, and shows the view that the address names.

async function readData() {
  const { type, textContent } = document.getElementById("data");
  if (type === "application/json") return JSON.parse(textContent);
  const bytes = Uint8Array.from(atob(textContent), (letter) => letter.charCodeAt(0));
  return new Response(
    new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")),
  ).json();
}

function offerThemes() {
  const button = document.getElementById("theme");
  let dark = matchMedia("(prefers-color-scheme: dark)").matches;
  const label = () => (button.textContent = dark ? "Light theme" : "Dark theme");
  button.addEventListener("click", () => {
    dark = !dark;
    document.documentElement.className = dark ? "dark" : "light";
    label();
  });
  label();
  button.hidden = false;
}

function placeInAddress({ pods }) {
  const asked = new URLSearchParams(location.hash.slice(1));
  const position = (key, names) =>
    names.includes(asked.get(key)) ? names.indexOf(asked.get(key)) : null;
  const pod =
    pods.length === 1
      ? 0
      : position(
          "pod",
          pods.map(({ name }) => name),
        );
  return { pod, rack: pod === null ? null : position("rack", pods[pod].racks) };
}

function start(data) {
  const view = document.getElementById("view");
  const allPods = data.pods.length > 1 && overview(data); // built once, to keep its order and search
  let shown = null;
  let overviewScroll = 0;

  /** Puts the eye and the keyboard where the reader left off, or else where the news is. */
  function guide(from, to, place) {
    const marked = (name) => view.querySelector(`[data-place="${name}"]`);
    if (to.pod === null) {
      scrollTo(0, overviewScroll);
      marked(`pod-${from.pod}`)?.focus({ preventScroll: true });
    } else if (to.pod !== from.pod) {
      scrollTo(0, 0);
      (marked(place) ?? view.querySelector("h2")).focus({ preventScroll: true });
    } else {
      (marked(place) ?? view.querySelector(".rack[tabindex='0']"))?.focus();
    }
  }

  function show() {
    const [from, to] = [shown, placeInAddress(data)];
    const place = document.activeElement?.dataset?.place;
    if (from?.pod === null) overviewScroll = scrollY;
    document.getElementById("summary").hidden = data.pods.length > 1 && to.pod !== null;
    view.replaceChildren(html("div", to.pod === null ? allPods : podView(data, to.pod, to.rack)));
    shown = to;
    if (from) guide(from, to, place);
  }

  history.scrollRestoration = "manual";
  addEventListener("hashchange", show);
  show();
}

offerThemes();
watchTips();
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
start(await readData());
