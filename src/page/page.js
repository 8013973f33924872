// Sorts tables, and shows a mark's values at once. Without scripts the browser's own tooltips remain.
for (const heading of document.querySelectorAll("th[scope=col]")) {
  heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const body = heading.closest("table").tBodies[0];
    const order = (a, b) => "key" in a.dataset ? a.dataset.key - b.dataset.key : a.textContent.localeCompare(b.textContent);
    body.append(...[...body.rows].sort((a, b) => sign * order(a.cells[heading.cellIndex], b.cells[heading.cellIndex])));
  });
}
for (const title of document.querySelectorAll("svg title")) {
  title.parentNode.dataset.tip = title.parentNode.ariaLabel = title.textContent;
  title.remove();
}
const tip = document.body.appendChild(Object.assign(document.createElement("div"), { id: "tip", hidden: true }));
addEventListener("mousemove", event => {
  const text = event.target.closest?.("[data-tip]")?.dataset.tip;
  tip.hidden = !text;
  tip.textContent = text ?? "";
  tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - 380))}px`;
  tip.style.top = `${event.clientY + 14}px`;
});
