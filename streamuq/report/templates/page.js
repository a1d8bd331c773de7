// Sorts the tables by a column. Without this script they keep the order that they came in.
function sortBy(heading, rows) {
  const column = heading.cellIndex;
  const keyOf = row => row.cells[column].dataset.key;
  const isText = rows.every(row => keyOf(row) === undefined);
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const names = new Intl.Collator(undefined, { numeric: true });
  const sorted = [...rows].sort((a, b) => {
    if (isText) return sign * names.compare(a.cells[column].textContent, b.cells[column].textContent);
    // A missing figure comes last either way.
    if (!keyOf(a) || !keyOf(b)) return !keyOf(a) - !keyOf(b);
    return sign * (keyOf(a) - keyOf(b));
  });
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  heading.closest("table").tBodies[0].append(...sorted);
}

for (const table of document.querySelectorAll("table.sortable")) {
  const rows = [...(table.tBodies[0]?.rows ?? [])];
  for (const heading of rows.length > 1 ? table.tHead.rows[0].cells : []) {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    heading.addEventListener("click", () => sortBy(heading, rows));
  }
}

// In a notebook's frame, a link to a part of this page would load the notebook instead.
for (const link of document.querySelectorAll('a[href^="#"]')) {
  link.addEventListener("click", event => {
    event.preventDefault();
    const target = document.getElementById(link.getAttribute("href").slice(1));
    target.closest("details").open = true;
    target.scrollIntoView();
  });
}
