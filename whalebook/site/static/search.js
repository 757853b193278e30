// Search the index that search.py writes, and mark what was found on the page that a result leads to. Filter the ledger.
(() => {
  const ALIKE = { "ø": "o", "’": "'", "‘": "'", "“": '"', "”": '"', "–": "-", "—": "-", "−": "-" };
  const COMMON = new Set("a an and are as at by do does for how i in is of on or the to what why with".split(" "));

  // Text without capitals or accents. It keeps its length, so a place in it is the same place in the original.
  const fold = (text) =>
    text.replace(/[^ -@[-~]/g, (letter) => ALIKE[letter.toLowerCase()] ?? letter.normalize("NFKD").toLowerCase()[0]);

  // A phrase starts where a word does. A long last word may run on, and a number may have separators or not.
  const pattern = (phrase, unfinished) => {
    const body = phrase
      .replace(/(?<=\d),(?=\d{3})/g, "")
      .replace(/[.*+?^${}()|[\]\\]/g, "\\$&")
      .replace(/(?<=\d)(?=(\d{3})+(?!\d))/g, "[, ]?")
      .replace(/(?<=\p{L})[\s-]+(?=[\p{L}\d])/gu, "[\\s-]+");
    const start = /^[a-z\d]/.test(phrase) ? "(?<![a-z\\d])" : "";
    const short = !unfinished && /(^|[^a-z])[a-z]{1,3}$/.test(phrase);
    const end = /\d$/.test(phrase) ? "(?![.,]?\\d)" : short ? "(?=s?(?![a-z\\d]))" : "";
    return new RegExp(start + body + end, "g");
  };

  // The whole phrase, and the stems of its words for pages that hold them apart. "Table 5" and "Annex H" are one word.
  const read = (query) => {
    const phrase = fold(query.normalize("NFC")).trim().replace(/^"(.+)"$/, "$1").trim().replace(/\s+/g, " ");
    const words = phrase.split(/,? (?!(?:\d\w?|[b-hj-z])(?: |$))/).filter((word) => word && !COMMON.has(word));
    return { phrase, stems: words.map((word) => word.replace(/(?<=[a-z]{4})(ing|ed|s)$/, "")) };
  };

  const places = (text, terms) => {
    const folded = fold(text);
    const found = terms.flatMap((term) => [...folded.matchAll(pattern(term))]);
    const spans = found.map((match) => [match.index, match.index + match[0].length]).sort((a, b) => a[0] - b[0]);
    return spans.filter(([start], at) => !at || start >= spans[at - 1][1]);
  };

  const element = (tag, properties, ...children) => {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  };

  // Mark the terms wherever they show. MathJax draws each character as an empty element whose class names it.
  const mark = (root, terms) => {
    const walker = document.createTreeWalker(root, NodeFilter.SHOW_ELEMENT | NodeFilter.SHOW_TEXT, (node) =>
      node.matches?.("script, style, svg, form, button, mjx-assistive-mml, .landing, details:not([open])")
        ? NodeFilter.FILTER_REJECT
        : NodeFilter.FILTER_ACCEPT,
    );
    const pieces = [];
    let text = "";
    while (walker.nextNode()) {
      const node = walker.currentNode;
      const drawn = node.localName === "mjx-c" && /mjx-c([\dA-F]+)/.exec(node.className);
      const own = drawn ? String.fromCodePoint(parseInt(drawn[1], 16)).normalize("NFKD") : node.data;
      if (own) pieces.push({ node, from: text.length, to: (text += own).length });
    }
    for (const [start, end] of places(text, terms).reverse()) {
      for (const { node, from, to } of pieces.filter(({ from, to }) => from < end && to > start)) {
        const range = new Range();
        if (node.data === undefined) range.selectNode(node);
        else {
          range.setStart(node, Math.max(start, from) - from);
          range.setEnd(node, Math.min(end, to) - from);
        }
        range.surroundContents(element("mark"));
      }
    }
  };

  // A page is about its keywords, then whatever its title, headings and opening name, then whatever its prose repeats.
  const rank = (terms) => {
    const patterns = terms.map((term) => pattern(term));
    const ranked = SEARCH_INDEX.map(({ name, keywords, passages }) => {
      const principal = keywords.some((keyword) => fold(keyword).replace(patterns[0], "") === "");
      const counted = passages.map((passage, at) => {
        const texts = [passage.title, passage.prose, passage.details].map(fold);
        const documented = passage.id.startsWith("whalecore.");
        const weights = patterns.map((each) => {
          const [title, prose, details] = texts.map((text) => text.match(each)?.length ?? 0);
          const heading = !at ? 30 : documented ? 1 : 8;
          return Math.min(title, 1) * heading + prose * (!at ? 3 : documented ? 0.2 : 1) + Math.min(details, 5) / 10;
        });
        // A name that could only be code leads to its documentation.
        const named = documented && /[._]/.test(terms[0]) && `.${fold(passage.id)}`.endsWith(`.${terms.join(" ")}`);
        const headed = terms.length > 1 && patterns.every((each) => texts[0].match(each));
        return { passage, headed, weights: weights.map((weight) => weight + 100 * (named || headed)) };
      });
      const together = (weights) => weights.reduce((product, weight) => product * Math.log1p(weight), 1);
      const score = together(terms.map((_, at) => counted.reduce((sum, { weights }) => sum + weights[at], 0)));
      const merit = ({ weights }) => together(weights.map((weight) => weight + 0.01));
      const { passage, headed } = counted.reduce((best, each) => (merit(each) > merit(best) ? each : best));
      return { name, title: passages[0].title, passage, terms, headed, score: score + 1000 * (principal && terms.length === 1) };
    });
    return ranked.filter(({ score }) => score > 0).sort((a, b) => b.score - a.score);
  };

  const search = (query) => {
    const { phrase, stems } = read(query);
    const whole = phrase ? rank([phrase]) : [];
    const apart = (stems.length ? rank(stems) : []).filter(({ name }) => !whole.some((page) => page.name === name));
    // A heading that holds every word is a match too. A page that only has them somewhere is not.
    return [[...apart.filter(({ headed }) => headed), ...whole], apart.filter(({ headed }) => !headed)];
  };

  const result = ({ name, title, passage, terms }) => {
    const address = `${name}.html?${new URLSearchParams(terms.map((term) => ["mark", term]))}`;
    const text = [passage.prose, passage.details].find((each) => places(each, terms).length) ?? passage.prose;
    const at = places(text, terms)[0]?.[0] ?? 0;
    const start = at > 80 ? text.lastIndexOf(" ", at - 80) + 1 : 0;
    const end = text.indexOf(" ", start + 240);
    const quoted = (start ? "… " : "") + (end < 0 ? text.slice(start) : `${text.slice(start, end)} …`);
    const link = element("a", { href: address + (passage.id && `#${passage.id}`) }, title);
    const item = element("li", {}, link, passage.id && ` › ${passage.title}`, "\n", element("p", {}, quoted));
    mark(item, terms);
    return item;
  };

  const arrived = () => performance.getEntriesByType("navigation")[0]?.type === "navigate";

  // The filter is kept in the address, as in ledger.html?verdict=differs&words=bound
  for (const form of document.querySelectorAll("#ledger-filter")) {
    const rows = [...form.nextElementSibling.querySelectorAll("tbody tr")];
    const menus = [...form.querySelectorAll("select")];
    const fields = [...menus, form.elements.words];
    form.autocomplete = "off"; // or after Back the browser would fill it in too, behind this script's back

    const apply = () => {
      const classes = menus.filter((menu) => menu.value).map((menu) => `${menu.name}-${menu.value}`);
      const words = read(form.elements.words.value).stems.map((stem) => pattern(stem, true));
      for (const row of rows) {
        const text = fold([...row.querySelectorAll("p")].map((each) => each.textContent).join(" "));
        row.hidden = !(classes.every((name) => row.classList.contains(name)) && words.every((w) => text.match(w)));
      }
      form.querySelector("output").value = `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows`;
    };
    const fromAddress = () => {
      const preset = new URLSearchParams(location.search);
      for (const field of fields) field.value = preset.get(field.name) ?? "";
      for (const menu of menus) menu.selectedIndex = Math.max(menu.selectedIndex, 0); // an unknown value means all
      apply();
    };
    form.addEventListener("input", () => {
      apply();
      const address = new URL(location);
      for (const { name, value } of fields) value ? address.searchParams.set(name, value) : address.searchParams.delete(name);
      history.replaceState(history.state, "", address);
    });
    form.addEventListener("submit", (event) => event.preventDefault());
    for (const event of ["pageshow", "popstate"]) addEventListener(event, fromAddress);
    fromAddress();
    // A link to a filtered view opens at the filter.
    addEventListener("load", () => arrived() && location.search && !location.hash && form.scrollIntoView());
  }

  const address = new URLSearchParams(location.search);
  const form = document.getElementById("search-form");
  if (form) {
    const query = (form.elements.q.value = address.get("q") ?? "").trim();
    if (!query) return form.elements.q.focus();
    const [found, loose] = search(query);
    const pages = found.length === 1 ? "1 page matches" : found.length ? `${found.length} pages match` : "No page matches";
    document.querySelector("#search-results [role=status]").textContent = `${pages} “${query}”.`;
    document.querySelector("#search-results ul").append(...found.map(result));
    const others = [element("h2", {}, "Pages that have its words apart"), element("ul", {}, ...loose.map(result))];
    if (loose.length) document.getElementById("search-results").append(...others);
  }

  const terms = address.getAll("mark").map(fold).filter((term) => term.trim());
  if (!terms.length) return;
  addEventListener("load", async () => {
    await window.MathJax?.startup?.promise;
    await document.fonts.ready;
    mark(document.querySelector("article"), terms);
    const target = document.querySelector(":target") ?? document.querySelector("article");
    const first = (target.matches("dt") ? target.parentElement : target).querySelector("mark");
    if (arrived()) first?.scrollIntoView({ behavior: "instant", block: "center" });
  });
  addEventListener("keydown", ({ key }) => {
    if (key === "Escape") for (const each of document.querySelectorAll("article mark")) each.replaceWith(...each.childNodes);
  });
})();
