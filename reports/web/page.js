// A link opens the sections that hold its target.
function reveal(hash) {
  const target = document.getElementById(hash.slice(1));
  for (let fold = target?.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  target?.scrollIntoView();
}

addEventListener("hashchange", () => reveal(location.hash));
addEventListener("click", (event) => reveal(event.target.closest("a")?.hash ?? ""));
reveal(location.hash);

// In pixels: A4 without its margins, and without the padding of a statement.
const PAPER_WIDTH = 660;

// Paper cannot scroll, so what is too wide for it is printed smaller.
function fitToPaper() {
  const wide = [...document.querySelectorAll("table, .statement math")];
  document.body.classList.add("measuring");
  const widths = wide.map((element) => element.getBoundingClientRect().width);
  document.body.classList.remove("measuring");
  wide.forEach((element, i) => element.style.setProperty("--fit", Math.min(1, PAPER_WIDTH / widths[i])));
}

addEventListener("beforeprint", () => {
  const closed = document.querySelectorAll("details:not([open])");
  closed.forEach((fold) => (fold.open = true));
  addEventListener("afterprint", () => closed.forEach((fold) => (fold.open = false)), { once: true });
  [...undrawn.keys()].forEach(draw);
  fitToPaper();
});
