// Draw each movable figure with Vega-Lite, and join it to its controls. Every value was computed when the book was built.
for (const form of document.querySelectorAll("form.movable")) {
  const { controls, readings, chart } = JSON.parse(form.querySelector("script").textContent);
  const box = form.querySelector(".chart");
  const ink = "#22262B"; // dark mode inverts the chart, as it does every figure
  const text = { labelFontSize: 12, titleFontSize: 13, titleFontWeight: "normal", labelColor: ink, titleColor: ink };

  const draw = async () => {
    form.hidden = false;
    const narrow = box.clientWidth < 520;
    const config = {
      aria: false,
      background: "white",
      font: getComputedStyle(form).fontFamily,
      view: { stroke: null },
      axis: { ...text, grid: false, domainColor: "#8A8F98", tickColor: "#8A8F98", titlePadding: 8, labelSeparation: 8 },
      legend: {
        ...text,
        orient: "bottom",
        direction: narrow ? "vertical" : "horizontal",
        labelLimit: 260,
        symbolType: "stroke",
        symbolSize: 600,
        symbolStrokeWidth: 2.5,
        symbolOpacity: 1,
        clipHeight: 14,
      },
    };
    const size = { width: box.clientWidth, height: narrow ? 220 : 270, autosize: { type: "fit-x", contains: "padding" } };
    const inner = box.appendChild(document.createElement("div")); // Vega would replace the box's role and description
    inner.setAttribute("aria-hidden", "true");
    const plain = { mode: "vega-lite", renderer: "svg", actions: false, defaultStyle: false, tooltip: false };
    const { view } = await vegaEmbed(inner, { ...chart, ...size, config }, plain);

    const move = () => {
      let setting = 0;
      controls.forEach(({ labels }, at) => {
        const input = form.elements[`control-${at}`];
        setting = setting * labels.length + Number(input.value);
        if (input.type !== "range") return;
        input.setAttribute("aria-valuetext", labels[input.value]);
        input.nextElementSibling.textContent = labels[input.value];
      });
      form.querySelector("output").value = readings[setting];
      return view.signal("setting", setting).runAsync();
    };
    await move();
    form.addEventListener("input", move);
    addEventListener("pageshow", move); // after Back, the browser puts the controls as the reader left them
    new ResizeObserver(() => box.clientWidth && view.width(box.clientWidth).runAsync()).observe(box);
  };
  form.addEventListener("submit", (event) => event.preventDefault());
  draw().catch((error) => {
    form.hidden = true; // which brings the still back
    throw error;
  });
}
