function sortBy(table, heading) {
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const compare = (upper, lower) => {
    const [a, b] = [upper, lower].map((row) => row.cells[heading.cellIndex]);
    if (heading.classList.contains("text")) {
      return direction * a.textContent.localeCompare(b.textContent);
    }
    const [x, y] = [a, b].map((cell) => Number(cell.dataset.number));
    // A missing figure goes last in either direction.
    return isNaN(x) || isNaN(y) ? isNaN(x) - isNaN(y) : direction * (x - y);
  };
  table.tBodies[0].append(...[...table.tBodies[0].rows].sort(compare));
}

for (const button of document.querySelectorAll("thead button")) {
  button.addEventListener("click", () => sortBy(button.closest("table"), button.parentNode));
}

// A phone shows no scroll bar, so a wide table would look cut off.
function showHints() {
  for (const hint of document.querySelectorAll(".hint")) {
    hint.hidden = hint.nextElementSibling.scrollWidth <= hint.nextElementSibling.clientWidth;
  }
}
addEventListener("resize", showHints);
showHints();
