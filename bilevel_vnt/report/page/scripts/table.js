// A table that sorts and filters, and builds only the rows that it shows.

const MORE_ROWS = 500;
const collator = new Intl.Collator("en", { numeric: true });
const redraws = new WeakMap();
let printing = false;

/**
 * A column is {title, note, cell(row), key(row), numeric}; one with a key can be sorted.
 * `rows` come in their default order. `words(row)` is what the search box looks through.
 */
function table({ name, columns, rows, first = 12, printsAll = true, words, find, controls }) {
  const body = html("tbody");
  const foot = html("p.table-foot");
  let order = null;
  let query = "";
  let limit = rows.length <= first * 1.5 ? rows.length : first;

  function sortBy(column) {
    const descending = order?.column === column ? !order.descending : !column.text;
    order = { column, descending };
    draw();
  }

  const headers = columns.map((column) => {
    const sorter = { type: "button", on: { click: () => sortBy(column) } };
    return html(
      column.numeric ? "th.number" : "th",
      { scope: "col" },
      column.key ? html("button", sorter, column.title) : column.title,
      column.note && html("small", column.note),
    );
  });

  function compare(a, b) {
    const [x, y] = [a, b].map(order.column.key);
    const rising = order.column.text ? collator.compare(x, y) : (x > y) - (x < y);
    return order.descending ? -rising : rising;
  }

  function line(row) {
    const cell = (column, position) => {
      const tag = `${position ? "td" : "th"}${column.numeric ? ".number" : ""}`;
      return html(tag, !position && { scope: "row" }, column.cell(row));
    };
    return html("tr", columns.map(cell));
  }

  function showMore() {
    const next = limit;
    limit += MORE_ROWS;
    draw();
    body.rows[next].tabIndex = -1; // the button may be gone, and the keyboard's place with it
    body.rows[next].focus({ preventScroll: true });
  }

  function draw() {
    const found = rows.filter(
      (row) => !query || words(row).some((w) => w?.toLowerCase().includes(query)),
    );
    if (order) found.sort(compare);
    const shown = found.slice(0, printing && printsAll ? Math.max(limit, MORE_ROWS) : limit);
    body.replaceChildren(...shown.map(line));
    headers.forEach((header, position) => {
      const sorted = order?.column === columns[position];
      if (sorted) header.setAttribute("aria-sort", order.descending ? "descending" : "ascending");
      else header.removeAttribute("aria-sort");
    });
    const left = found.length - shown.length;
    const label = left > MORE_ROWS ? `Show ${MORE_ROWS} more` : "Show all";
    foot.replaceChildren();
    fill(
      foot,
      [],
      [
        left > 0 && `${exact(shown.length)} of ${exact(found.length)} `,
        left > 0 && html("button", { type: "button", on: { click: showMore } }, label),
        !found.length && "Nothing matches.",
      ],
    );
  }

  function search({ target }) {
    query = target.value.trim().toLowerCase();
    draw();
  }

  const box = { type: "search", placeholder: find, "aria-label": find, on: { input: search } };
  const searchable = words && rows.length > first * 1.5;
  const grid = html("table", { "aria-label": name }, html("thead", html("tr", headers)), body);
  const whole = html(
    "div.table",
    (searchable || controls) && html("div.controls", controls, searchable && html("input", box)),
    html("div.scroll", grid),
    foot,
  );
  redraws.set(whole, draw);
  draw();
  return whole;
}

function setPrinting(value) {
  printing = value;
  for (const whole of document.querySelectorAll(".table")) redraws.get(whole)();
}

const textColumn = (title, key, cell = (row) => id(key(row))) => ({ title, key, cell, text: true });
const numberColumn = (title, key) => ({
  title,
  key,
  numeric: true,
  cell: (row) => exact(key(row)),
});
