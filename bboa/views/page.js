// A click on a heading sorts its table: numbers by value, then texts, and empty cells always last.
const texts = new Intl.Collator("en", { numeric: true });
for (const heading of document.querySelectorAll(".sortable th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => {
    const body = heading.closest("table").tBodies[0];
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const entries = Array.from(body.rows, (row) => {
      const text = row.cells[heading.cellIndex].textContent;
      const number = Number(text.split(" ± ")[0].replace("≥ ", "").replace(/^(-?)inf$/, "$1Infinity"));
      return { row, text, number, kind: text === "" ? 2 : Number.isNaN(number) ? 1 : 0 };
    });
    entries.sort((a, b) => a.kind - b.kind || sign * (a.kind ? texts.compare(a.text, b.text) : a.number - b.number));
    body.replaceChildren();
    for (const { row } of entries) body.append(row);
  });
}
