// The slider shows the same frame in every panel.
const slider = document.getElementById("frame");
const button = document.getElementById("play");
let timer = null;

function show() {
  for (const reel of document.querySelectorAll(".reel")) {
    [...reel.children].forEach((item, n) => (item.hidden = n !== slider.valueAsNumber));
  }
}

function advance() {
  slider.value = (slider.valueAsNumber + 1) % (Number(slider.max) + 1);
  show();
}

function play(wanted) {
  clearInterval(timer);
  timer = wanted ? setInterval(advance, 100) : null;
  button.textContent = wanted ? "Pause" : "Play";
}

slider.addEventListener("input", () => (play(false), show()));
button.addEventListener("click", () => play(timer === null));
show();
