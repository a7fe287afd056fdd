// Swap in the precomputed frame of the sliders' setting. The last slider's index runs fastest.
(() => {
  const root = document.currentScript.parentElement;
  const grid = JSON.parse(root.querySelector("script[type='application/json']").textContent);
  const inputs = [...root.querySelectorAll("input")];
  const redraw = () => {
    let index = 0;
    inputs.forEach((input, slider) => {
      const label = grid.labels[slider][input.value];
      index = index * grid.labels[slider].length + Number(input.value);
      input.nextElementSibling.textContent = label;
      input.setAttribute("aria-valuetext", label);
    });
    const [note, alert, ...paths] = grid.frames[index].map((id) => grid.strings[id]);
    root.querySelector(".rq-note").textContent = note;
    root.querySelector(".rq-alert").textContent = alert;
    root.querySelectorAll(".rq-curves path").forEach((path, i) => path.setAttribute("d", paths[i]));
  };
  root.addEventListener("input", redraw);
  // A browser may restore the sliders of a page that the reader returns to.
  window.addEventListener("pageshow", redraw);
  redraw();
})();
