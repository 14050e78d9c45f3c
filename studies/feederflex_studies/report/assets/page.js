"use strict";

// Plotly, the charts and the CSV files are all stored as gzip in base64.
function unpack(packed) {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

async function download(button) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await unpack(button.dataset.csv).blob());
  link.download = button.dataset.file;
  link.click();
}

async function draw(figure) {
  const chart = await unpack(figure.dataset.chart).json();
  const buttons = [...figure.querySelectorAll(".views button")];
  // The buttons are listed, so that none can offer to send a chart to a server.
  const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]] };
  const show = (chosen) => {
    buttons.forEach((button, k) => button.setAttribute("aria-pressed", k === chosen));
    const traces = [...chart.traces, ...(chart.views[chosen] ?? [])];
    return Plotly.react(figure.querySelector(".plot"), traces, chart.layout, config);
  };
  buttons.forEach((button, k) => button.addEventListener("click", () => show(k)));
  await show(chart.opening);
}

async function main() {
  for (const button of document.querySelectorAll("[data-csv]")) {
    button.addEventListener("click", () => download(button));
  }
  const library = document.createElement("script");
  library.textContent = await unpack(document.getElementById("plotly").textContent).text();
  document.head.append(library);
  for (const figure of document.querySelectorAll("[data-chart]")) await draw(figure);
  document.body.dataset.drawn = "true";
}

main();
