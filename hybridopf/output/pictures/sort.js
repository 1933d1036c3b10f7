// A heading is a button, so Enter and the space bar sort as a click does.
const compareText = new Intl.Collator(undefined, { numeric: true }).compare;
for (const head of document.querySelectorAll("th")) {
  head.addEventListener("click", () => {
    const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of head.parentNode.cells) other.removeAttribute("aria-sort");
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const isText = head.classList.contains("text");
    const body = head.closest("table").tBodies[0];
    const entries = Array.from(body.rows, (row) => {
      const text = row.cells[head.cellIndex].textContent.trim();
      const key = isText ? text : parseFloat(text.replaceAll(",", ""));
      return { row, key, isBlank: isText ? !text : Number.isNaN(key) };
    });
    entries.sort(
      (a, b) =>
        a.isBlank - b.isBlank || sign * (isText ? compareText(a.key, b.key) : a.key - b.key || 0),
    );
    body.replaceChildren();
    for (const { row } of entries) body.append(row);
  });
}
