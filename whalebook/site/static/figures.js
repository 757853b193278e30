// A figure opens larger at a tap, or from the keyboard. On a phone it then pans, at a size at which it can be read.
for (const image of document.querySelectorAll("article .book-figure > img")) {
  const opener = Object.assign(document.createElement("button"), { type: "button", className: "enlarge" });
  opener.ariaLabel = `Enlarge the figure. ${image.alt}`;
  opener.ariaHasPopup = "dialog";
  image.replaceWith(opener);
  opener.append(image);

  opener.addEventListener("click", () => {
    const dialog = Object.assign(document.createElement("dialog"), { className: "enlarged", ariaLabel: "Enlarged figure" });
    dialog.innerHTML = `<header><span>Drag to see the rest</span><button type="button">Close</button></header>
      <div tabindex="0" role="group" aria-label="The figure, which the arrow keys move" autofocus></div>`;
    const larger = dialog.lastChild.appendChild(image.cloneNode());
    larger.style.minWidth = `${1.25 * image.naturalWidth}px`; // lettering of 5.4 pt becomes 9 px
    dialog.addEventListener("click", ({ target }) => target.closest("button") && dialog.close());
    // It has an entry in the history, so that Back closes it and stays in the chapter.
    history.pushState({ enlarged: true }, "");
    addEventListener("popstate", () => dialog.close(), { once: true });
    dialog.addEventListener("close", () => {
      dialog.remove();
      if (history.state?.enlarged) history.back();
    });
    opener.after(dialog);
    dialog.showModal();
    const { scrollWidth, clientWidth, scrollHeight, clientHeight } = dialog.lastChild;
    if (scrollWidth <= clientWidth && scrollHeight <= clientHeight) dialog.querySelector("span").textContent = "";
  });
}
