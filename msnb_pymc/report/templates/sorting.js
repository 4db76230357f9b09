const collator = new Intl.Collator(undefined, { numeric: true });

function compare(a, b) {
  if (a.dataset.key && b.dataset.key) return Number(a.dataset.key) - Number(b.dataset.key);
  return collator.compare(a.textContent, b.textContent);
}

function sortBy(head) {
  const body = head.closest("table").tBodies[0];
  const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const cell = (row) => row.cells[head.cellIndex];
  const isEmpty = (row) => cell(row).textContent === "–";
  for (const other of head.parentNode.cells) other.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  body.append(
    ...[...body.rows].sort((a, b) => isEmpty(a) - isEmpty(b) || sign * compare(cell(a), cell(b))),
  );
}

for (const head of document.querySelectorAll("table.sorts th")) {
  const button = document.createElement("button");
  button.append(...head.childNodes);
  head.append(button);
  head.addEventListener("click", () => sortBy(head));
}
