"use strict";
const table = document.getElementById("ranking");
const headings = [...table.tHead.rows[0].cells];
const rows = [...table.tBodies[0].rows];
const words = new Intl.Collator(undefined, { numeric: true });

function compare(a, b, sign) {
  const [x, y] = [a.dataset.value, b.dataset.value];
  if (x === undefined) return sign * words.compare(a.textContent.trim(), b.textContent.trim());
  // Empty cells stay at the bottom in either order.
  return x === "" || y === "" ? (x === "") - (y === "") : sign * (x - y);
}

headings.forEach((heading, column) => {
  heading.addEventListener("click", () => {
    const reversed = { ascending: "descending", descending: "ascending" };
    const order = reversed[heading.getAttribute("aria-sort")] ?? heading.dataset.order;
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", order);
    const sign = order === "ascending" ? 1 : -1;
    table.tBodies[0].append(...[...rows].sort((a, b) => compare(a.cells[column], b.cells[column], sign)));
  });
});
headings[0].setAttribute("aria-sort", "ascending");

document.getElementById("filter").addEventListener("input", (event) => {
  const wanted = event.target.value.trim().toLowerCase();
  for (const row of rows) {
    row.hidden = !row.querySelector(".name").textContent.concat(row.querySelector(".why").textContent)
      .toLowerCase().includes(wanted);
  }
});
