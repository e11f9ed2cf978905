// Data: start_s, step_s, timezone, and one value or null per step in each of
// actual, load, lower68, upper68, lower95 and upper95.
(() => {
  const data = JSON.parse(document.getElementById("plot-data").textContent);
  const canvas = document.getElementById("plot"), pen = canvas.getContext("2d");
  const count = data.load.length, stepsPerDay = 86400 / data.step_s;
  const LEFT = 52, TOP = 22, BOTTOM = 22;
  const format = (options) => new Intl.DateTimeFormat("en-GB", { timeZone: data.timezone, ...options });
  const clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  const [dayText, hourText] = [format({ day: "numeric", month: "short" }), format(clock)];
  const fullText = format({ weekday: "short", day: "numeric", month: "short", year: "numeric", ...clock });
  const timeOf = (step) => new Date((data.start_s + step * data.step_s) * 1000);
  const midnights = [...data.load.keys()].filter((i) => !i || hourText.format(timeOf(i)) < hourText.format(timeOf(i - 1)));
  let first = 0, span = count, dragFrom = null;
  const plotWidth = () => canvas.clientWidth - LEFT - 4;
  const stepAt = (event) => first + ((event.offsetX - LEFT) / plotWidth()) * span;

  function show(newFirst, newSpan) {
    span = Math.min(count - 1, Math.max(12, newSpan));
    first = Math.min(count - 1 - span, Math.max(0, newFirst));
    canvas.dataset.steps = Math.round(span);
    draw();
  }

  function zoom(factor, around) {
    const limited = Math.min(count - 1, Math.max(12, span * factor));
    show(around - ((around - first) * limited) / span, limited);
  }

  function draw() {
    const ratio = window.devicePixelRatio || 1, width = canvas.clientWidth, height = canvas.clientHeight;
    [canvas.width, canvas.height] = [width * ratio, height * ratio];
    pen.scale(ratio, ratio);
    const from = Math.floor(first), to = Math.ceil(first + span);
    let low = Infinity, high = -Infinity;
    for (const name of ["actual", "lower95", "upper95"])
      for (const value of data[name].slice(from, to + 1))
        if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
    if (!(high > low)) [low, high] = isFinite(low) ? [low, low + 1] : [0, 1];
    const x = (step) => LEFT + ((step - first) / span) * plotWidth();
    const y = (value) => TOP + ((high - value) / (high - low)) * (height - TOP - BOTTOM);

    pen.font = "12px system-ui, sans-serif";
    pen.fillStyle = "#55616e";
    const rule = (left, top, across, down) => {
      pen.strokeStyle = "#e3e7eb";
      pen.strokeRect(left, top, across, down);
    };
    const decade = 10 ** Math.floor(Math.log10((high - low) / 6));
    const tick = [1, 2, 5, 10].map((n) => n * decade).find((n) => (high - low) / n <= 6);
    pen.textAlign = "right";
    pen.fillText("kW", LEFT - 6, 11);
    for (let n = Math.ceil(low / tick); n * tick <= high; n++) {
      pen.fillText(+(n * tick).toPrecision(6), LEFT - 6, y(n * tick) + 4);
      rule(LEFT, y(n * tick), plotWidth(), 0);
    }
    const hoursPerLabel = (span / stepsPerDay) * 24 * (60 / plotWidth());
    const hours = [1, 3, 6, 12].find((n) => n >= hoursPerLabel) || 24;
    pen.textAlign = "center";
    midnights.forEach((midnight, day) => {
      if (day % Math.ceil(hoursPerLabel / 24)) return;
      for (let hour = 0; hour < 24; hour += hours) {
        const step = midnight + (hour * stepsPerDay) / 24;
        if (step < first || x(step) > width - 18) continue;
        pen.fillText((hour ? hourText : dayText).format(timeOf(step)), x(step), height - 5);
        rule(x(step), TOP, 0, height - TOP - BOTTOM);
      }
    });

    pen.beginPath();
    pen.rect(LEFT, 0, plotWidth(), height);
    pen.clip();
    const runs = (values) => {
      const found = [[]];
      for (let i = from; i <= to; i++) values[i] === null ? found.push([]) : found.at(-1).push(i);
      return found;
    };
    for (const [band, colour] of [[95, "#d6e6f5"], [68, "#a9cbea"]])
      for (const run of runs(data.load)) {
        pen.beginPath();
        run.forEach((i) => pen.lineTo(x(i), y(data["upper" + band][i])));
        run.reverse().forEach((i) => pen.lineTo(x(i), y(data["lower" + band][i])));
        pen.fillStyle = colour;
        pen.fill();
      }
    pen.lineJoin = "round";
    pen.lineWidth = span > plotWidth() ? 0.7 : 1.4;
    for (const [name, colour] of [["actual", "#1d2733"], ["load", "#0b6bcb"]])
      for (const run of runs(data[name])) {
        pen.beginPath();
        run.forEach((i) => pen.lineTo(x(i), y(data[name][i])));
        pen.strokeStyle = colour;
        pen.stroke();
      }
  }

  function readOut(event) {
    const i = Math.min(count - 1, Math.max(0, Math.round(stepAt(event))));
    const kw = (name) => (data[name][i] === null ? "none" : data[name][i] + " kW");
    document.getElementById("plot-readout").textContent =
      `${fullText.format(timeOf(i))}: measured ${kw("actual")}, forecast ${kw("load")}`;
  }

  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(event.deltaY > 0 ? 1.25 : 0.8, stepAt(event));
  }, { passive: false });
  canvas.addEventListener("pointerdown", (event) => {
    dragFrom = stepAt(event);
    readOut(event);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (event.buttons && dragFrom !== null) show(first + dragFrom - stepAt(event), span);
    readOut(event);
  });
  canvas.addEventListener("pointerleave", () => (dragFrom = null));
  document.getElementById("plot-buttons").addEventListener("click", ({ target: { dataset } }) => {
    if (dataset.zoom || dataset.days) zoom(+dataset.zoom || (dataset.days * stepsPerDay) / span, first + span / 2);
  });
  window.addEventListener("resize", draw);
  show(count, (canvas.clientWidth < 600 ? 4 : 14) * stepsPerDay);
})();
