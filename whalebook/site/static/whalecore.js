// Save a notebook, which a browser would show as text. From the disk it must come through its script (notebooks.py).
for (const link of document.querySelectorAll("a.btn-download-notebook-button")) {
  link.download = decodeURIComponent(link.pathname.split("/").pop());
  link.removeAttribute("target");
  if (location.protocol !== "file:") continue;
  link.addEventListener("click", (event) => {
    event.preventDefault();
    const script = Object.assign(document.createElement("script"), { src: `${link.href}.js` });
    script.onload = () => {
      const href = URL.createObjectURL(new Blob([script.notebook], { type: "application/x-ipynb+json" }));
      Object.assign(document.createElement("a"), { href, download: link.download }).click();
    };
    script.onerror = () => location.assign(link.href);
    document.head.append(script);
  });
}

// A link to a name on the API's first page goes on to the page that documents it, or that documents its class.
// Any other name that a chapter lacks is looked for among its checks.
const followName = () => {
  if (!location.hash || document.getElementById(decodeURIComponent(location.hash.slice(1)))) return;
  const links = [...document.querySelectorAll("article .toctree-wrapper a")];
  const link = links.find(({ hash }) => hash && `${location.hash}.`.startsWith(`${hash}.`)) ?? document.querySelector(".to-checks a");
  if (link) location.replace(new URL(location.hash, link.href));
};
addEventListener("hashchange", followName);
followName();

// The menu shows the current page, and on a phone the page's contents close after a choice.
addEventListener("load", () => {
  const menu = document.querySelector(".bd-sidebar-primary");
  const [whole, current] = [menu, menu.querySelector("a.current")].map((each) => each?.getBoundingClientRect());
  if (current && (current.top < whole.top || current.bottom > Math.min(whole.bottom, innerHeight) - 40))
    menu.scrollTop += current.top - whole.top - innerHeight / 2;
});
document.querySelector(".bd-sidebar-secondary")?.addEventListener("click", ({ target }) => {
  if (target.closest("a")) document.getElementById("pst-secondary-sidebar-checkbox").checked = false;
});

// Whatever may scroll sideways must be within reach of the keyboard.
for (const box of document.querySelectorAll("div.math, .pst-scrollable-table-container, .whalecore-result")) box.tabIndex = 0;

// A table that does scroll says so, above its first row.
for (const box of document.querySelectorAll("article .pst-scrollable-table-container, .whalecore-result")) {
  const table = box.querySelector("table");
  if (!table) continue;
  // Two columns whose values recur name the rows together. A phone shows the second under the first, to keep both in sight.
  const recurs = (at) => new Set([...table.rows].map(({ cells }) => cells[at].textContent)).size < table.rows.length;
  if (table.matches(".book-table:not(.ledger, .choices) table:not(.entries):has(td:nth-child(3))") && recurs(0) && recurs(1)) {
    table.classList.add("two-names");
    for (const { cells } of table.rows) cells[0].append(Object.assign(cells[1].firstElementChild.cloneNode(true), { className: "second-name" }));
  }
  const cue = Object.assign(document.createElement("span"), { className: "scroll-cue", ariaHidden: "true" });
  cue.textContent = "Scroll sideways for more →";
  const update = () => {
    const hidden = box.scrollWidth - box.clientWidth;
    box.classList.toggle("more-right", hidden - box.scrollLeft > 1);
    if (hidden <= 1) cue.remove();
    else if (!cue.isConnected) table.caption ? table.caption.append(cue) : box.before(cue);
  };
  // The cue changes the table's size, which an observer may not do while it is being told of that size.
  const observer = new ResizeObserver(() => requestAnimationFrame(update));
  for (const each of [box, table]) observer.observe(each);
  box.addEventListener("scroll", update, { passive: true });
}

// An equation that is wider than the screen shrinks to fit, as far as it stays legible. Beyond that it scrolls.
const fitEquations = () => {
  for (const equation of document.querySelectorAll("div.math mjx-math")) {
    const room = equation.parentElement.clientWidth - 4;
    equation.style.zoom = "";
    equation.style.zoom = Math.max(0.6, Math.min(1, room / equation.getBoundingClientRect().width));
  }
};
addEventListener("resize", fitEquations);

// A link to a result must end at its row, though typesetting or the row's own appearance has moved the page.
const showResult = () => document.querySelector(".landing:target")?.scrollIntoView({ behavior: "instant" });
addEventListener("hashchange", showResult);
addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  fitEquations();
  // After Back or a reload, the browser restores the reader's place itself.
  if (performance.getEntriesByType("navigation")[0]?.type === "navigate") showResult();
});
