// Filter the ledger. The menus can be preset from the address: ledger.html?verdict=differs
(() => {
  const form = document.getElementById("ledger-filter");
  if (!form) return;
  const rows = [...form.nextElementSibling.querySelectorAll("tbody tr")];
  const menus = [...form.querySelectorAll("select")];
  const preset = new URLSearchParams(location.search);
  for (const menu of menus) menu.value = preset.get(menu.name) ?? "";

  const apply = () => {
    const classes = menus.filter((menu) => menu.value).map((menu) => `${menu.name}-${menu.value}`);
    const words = form.elements.words.value.toLowerCase().split(/\s+/);
    for (const row of rows) {
      const text = row.textContent.toLowerCase();
      row.hidden = !(classes.every((name) => row.classList.contains(name)) && words.every((w) => text.includes(w)));
    }
    form.querySelector("output").value = `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows`;
  };
  form.addEventListener("input", apply);
  form.addEventListener("submit", (event) => event.preventDefault());
  apply();
})();

// Whatever may scroll sideways must be within reach of the keyboard.
for (const box of document.querySelectorAll("div.math, .pst-scrollable-table-container, .whalecore-result")) box.tabIndex = 0;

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
