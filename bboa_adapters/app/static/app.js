// What makes the server's pages comfortable: drafts, parts that load later, live updates, pasting and dropping.
"use strict";

const POLL = 2000; // milliseconds
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const on = (kind, selector, handle) =>
  document.addEventListener(kind, (event) => {
    const element = event.target.closest?.(selector);
    if (element) handle(element, event);
  });

// Rows of a form that can be added and removed

function addEntry(list) {
  list.append(document.getElementById(`new-${list.id}`).content.cloneNode(true));
  return list.lastElementChild;
}

on("click", "[data-add]", (button) => addEntry(document.getElementById(button.dataset.add)).querySelector("input").focus());
on("click", "[data-remove]", (button) => {
  const form = button.form, list = button.closest(".entries");
  button.closest(".entry").remove();
  form.querySelector(`[data-add="${list.id}"]`).focus();
  saveForm(form);
});

// "If A then B" is written as the rule "not A or B". The first menu holds the opposite of each comparison.

on("focusin", "[data-builder]", (builder) => {
  const names = all("[name=variable]", builder.closest("form")).map((field) => field.value.trim()).filter(Boolean);
  for (const menu of all("[data-names]", builder)) {
    if (String(names) !== String([...menu.options].map((own) => own.value))) menu.replaceChildren(...names.map((name) => new Option(name)));
  }
});

on("click", "[data-build]", (button) => {
  const clauses = all("[data-clause]", button.form).map((clause) => all("select, input", clause));
  const empty = clauses.flat().find((field) => !field.value.trim());
  if (empty) return empty.focus();
  const texts = clauses.map((fields) => {
    const [name, relation, value] = fields.map((field) => field.value.trim());
    const written = /^[a-z]\w*$/i.test(name) ? name : `\`${name.replaceAll("`", "``")}\``;
    const isNumber = /^-?\d*[.,]?\d+$/.test(value);
    return `${written} ${relation} ${isNumber ? value.replace(",", ".") : JSON.stringify(value)}`;
  });
  const rule = addEntry(document.getElementById("rule")).querySelector("input");
  rule.value = texts.join(" or ");
  rule.focus();
  saveForm(button.form);
});

// Drafts. What is typed stays in the browser until it is recorded, so it outlives a reload and the server.
// A cell is kept by itself, under its experiment. A longer form is kept whole, with the token that it is sent with.
// A lasting one, such as the conditions of a round, is also there the next time.

const drafts = {
  get: (key) => JSON.parse(localStorage.getItem(`bboa ${key}`)),
  set: (key, value) => localStorage.setItem(`bboa ${key}`, JSON.stringify(value)),
  remove: (key) => localStorage.removeItem(`bboa ${key}`),
  keys: (start) => Object.keys(localStorage).filter((key) => key.startsWith(`bboa ${start}`)).map((key) => key.slice(5)),
};
const isTick = (field) => field.type === "checkbox" || field.type === "radio";
const read = (field) => (isTick(field) ? field.checked : field.value);
const write = (field, value) => (isTick(field) ? (field.checked = value) : (field.value = value));
const fieldsOf = (form) => all("[name]:is(input, select, textarea):not([type=file])", form);
const cellKey = (cell) => `cell ${cell.form.dataset.cells} ${cell.closest("tr").dataset.experiment} ${cell.dataset.cell}`;

function saveCell(cell) {
  if (read(cell)) drafts.set(cellKey(cell), read(cell));
  else drafts.remove(cellKey(cell));
}

function saveForm(form) {
  if (!form?.dataset.draft) return;
  const rows = all(".entries", form).map((list) => list.children.length);
  const values = fieldsOf(form).map((field) => [field.name, read(field)]);
  const token = "lasting" in form.dataset ? null : form.elements.token.value;
  drafts.set(`form ${form.dataset.draft}`, { token, rows, values });
}

function restoreCells(form) {
  const cells = new Map(all("[data-cell]", form).map((cell) => [cellKey(cell), cell]));
  for (const key of drafts.keys(`cell ${form.dataset.cells} `)) {
    if (cells.has(key)) write(cells.get(key), drafts.get(key));
    else drafts.remove(key); // its experiment has a result by now, or was cancelled
  }
}

function restoreForm(form) {
  if ("sent" in form.dataset) return saveForm(form); // the server has filled it in
  const draft = drafts.get(`form ${form.dataset.draft}`);
  if (!draft) return;
  all(".entries", form).forEach((list, k) => {
    while (list.children.length > draft.rows[k]) list.lastElementChild.remove();
    while (list.children.length < draft.rows[k]) addEntry(list);
  });
  const left = fieldsOf(form);
  for (const [name, value] of draft.values) {
    const position = left.findIndex((field) => field.name === name);
    if (position >= 0 && (draft.token || name !== "token")) write(left.splice(position, 1)[0], value);
  }
  for (const menu of all("[name=condition]", form)) if (menu.value) menu.closest("details").open = true;
  for (const remark of all(".restored", form)) remark.hidden = false;
}

function restoreDrafts() {
  const spent = document.querySelector("[data-spent]")?.dataset.spent;
  for (const key of drafts.keys("form ")) if (drafts.get(key).token === spent) drafts.remove(key);
  all("form[data-cells]").forEach(restoreCells);
  all("form[data-draft]").forEach(restoreForm);
}

on("input", "[data-cell]", saveCell);
on("input", "form[data-draft]", saveForm);
on("click", "[data-discard]", (link) => drafts.remove(`form ${link.closest("form").dataset.draft}`));

// The table of experiments behaves like a spreadsheet

const textCells = (row) => all("input[type=text][data-cell]", row);
const rowsFrom = (cell) => {
  const rows = all("tr[data-experiment]", cell.form);
  return rows.slice(rows.indexOf(cell.closest("tr")));
};

on("keydown", "input[type=text][data-cell]", (cell, event) => {
  const step = { Enter: 1, ArrowDown: 1, ArrowUp: -1 }[event.key];
  const column = all(`[data-cell="${CSS.escape(cell.dataset.cell)}"]`, cell.form);
  const next = step && column[column.indexOf(cell) + step];
  if (!next) return; // Enter in the last row sends the form
  event.preventDefault();
  next.focus();
  next.select();
});

on("paste", "input[type=text][data-cell]", (cell, event) => {
  const text = event.clipboardData.getData("text/plain");
  const lines = text.replace(/\r?\n$/, "").split(/\r?\n/).map((line) => line.split("\t"));
  if (lines.length === 1 && lines[0].length === 1) return;
  event.preventDefault();
  const rows = rowsFrom(cell), first = textCells(rows[0]).indexOf(cell);
  const fits = lines.length <= rows.length && lines.every((line) => first + line.length <= textCells(rows[0]).length);
  document.getElementById("overflow").hidden = fits;
  if (!fits) return;
  lines.forEach((line, k) =>
    line.forEach((value, j) => {
      const target = textCells(rows[k])[first + j];
      target.value = value.trim();
      saveCell(target);
    }),
  );
});

on("click", "[data-pretend]", (button) => {
  for (const cell of all("[data-made-up]", button.form)) {
    write(cell, cell.dataset.madeUp);
    saveCell(cell);
  }
});
on("click", "[data-print]", () => print());

// A workbook can be dropped anywhere on a page that takes one

const dropField = () => document.querySelector("input[data-drop]");
const hasFiles = (event) => dropField() && event.dataTransfer.types.includes("Files");
document.addEventListener("dragover", (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  document.body.classList.add("dragging");
});
document.addEventListener("dragleave", () => document.body.classList.remove("dragging"));
document.addEventListener("drop", (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  document.body.classList.remove("dragging");
  dropField().files = event.dataTransfer.files;
  dropField().dispatchEvent(new Event("change", { bubbles: true }));
});

on("change", "input[type=file]", (field) => {
  const most = Number(field.dataset.most);
  const problem = field.files.length > 1 ? "Give one file at a time."
    : field.files[0]?.size > most ? `This file is larger than ${most / 1e6} MB. Save the table alone in a new file.` : "";
  field.setCustomValidity(problem);
  if (field.reportValidity() && field.files.length && "drop" in field.dataset) {
    field.form.requestSubmit(field.form.querySelector("button"));
  }
});

// Sending a form

on("submit", "form[method=post]", (form, event) => {
  const offline = document.getElementById("offline");
  if (form.ariaBusy === "true" || !offline.hidden) {
    event.preventDefault();
    offline.focus();
    return;
  }
  saveForm(form);
  form.ariaBusy = "true";
  event.submitter?.classList.add("working");
  document.getElementById("activity").textContent = "Working…";
});

// This is no submit button, so that Enter in a field queues nothing.
on("click", "[data-send]", (button) => button.form.requestSubmit());

on("click", "[data-slow-download]", async (link, event) => {
  event.preventDefault();
  if (link.classList.contains("working")) return;
  link.classList.add("working");
  document.getElementById("activity").textContent = "Working…";
  try {
    const response = await fetch(link.href);
    if (!response.ok) return location.assign(link.href); // which says why
    const file = Object.assign(document.createElement("a"), { download: link.download });
    file.href = URL.createObjectURL(await response.blob());
    file.click();
  } finally {
    link.classList.remove("working");
    document.getElementById("activity").textContent = "";
  }
});

addEventListener("pageshow", (event) => {
  if (event.persisted) location.reload(); // the back button must not show a study as it was
});

// Parts that take longer, such as figures, come after the page

const latest = new WeakMap();
async function load(part) {
  if (latest.has(part)) return latest.set(part, "stale"); // one request at a time, and then the newest wish
  latest.set(part, "fresh");
  part.ariaBusy = "true";
  try {
    const response = await fetch(part.dataset.load);
    const fresh = Object.assign(document.createElement("template"), { innerHTML: await response.text() }).content;
    if (response.status !== 403) part.replaceChildren(withOldParts(fresh));
  } catch {
    // The next poll says that the server has gone.
  }
  const stale = latest.get(part) === "stale";
  latest.delete(part);
  part.ariaBusy = "false";
  await (stale ? load(part) : loadParts(part));
}

async function loadParts(within = document) {
  const outermost = all("[data-load]", within).filter((part) => (part.parentElement.closest("[data-load]") ?? document) === within);
  for (const part of outermost) await load(part);
}

// An old figure stays in place until the new one is drawn.
function withOldParts(fresh) {
  for (const part of all("[data-load]", fresh)) part.replaceWith(document.getElementById(part.id) ?? part);
  return fresh;
}

// Where only some combinations exist, a choice in one menu moves the others to the nearest of them

on("input", "form[data-lists] select", (menu) => {
  for (const { fields, rows } of JSON.parse(menu.form.dataset.lists)) {
    const menus = fields.map((name) => menu.form.elements[name]);
    if (!menus.includes(menu)) continue;
    const likeness = (row) => menus.filter((own, k) => own.value === row[k]).length;
    const [nearest] = rows.filter((row) => row[menus.indexOf(menu)] === menu.value).sort((a, b) => likeness(b) - likeness(a));
    nearest?.forEach((value, k) => (menus[k].value = value));
  }
});

// What if: a slider and its number move together, and the prediction follows

on("input", "form[data-predict]", (form, event) => {
  const [slider, number] = event.target.closest(".dial")?.querySelectorAll("input") ?? [];
  const values = slider && JSON.parse(slider.dataset.values);
  if (event.target === slider) number.value = values[slider.value];
  else if (slider) placeSlider(slider, number, values);
  if (slider) slider.ariaValueText = number.value;
  const query = new URLSearchParams([...new FormData(form)].filter(([name]) => name !== "token"));
  history.replaceState(null, "", `${form.action}?${query}`);
  const part = document.getElementById("prediction");
  part.dataset.load = `${form.dataset.predict}?${query}`;
  load(part);
});

function placeSlider(slider, number, values) {
  const gaps = values.map((value) => Math.abs(value - number.value.replace(",", ".")));
  if (!gaps.some(Number.isNaN)) slider.value = gaps.indexOf(Math.min(...gaps));
}

// Live updates: when anything changes the study, its regions are fetched again

async function refresh() {
  const response = await fetch(document.body.dataset.page);
  if (!response.ok) return;
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (document.querySelector("[data-live] :is(input:focus, [aria-invalid]), form[aria-busy=true]")) return; // at work
  const focused = document.activeElement.id;
  for (const region of all("[data-live]")) region.replaceWith(withOldParts(page.getElementById(region.id)));
  document.getElementById(focused)?.focus({ preventScroll: true });
  document.body.dataset.stamp = page.body.dataset.stamp;
  all("form[data-cells]").forEach(restoreCells);
  await loadParts();
}

async function poll() {
  try {
    if (document.hidden) return;
    const response = await fetch(document.body.dataset.poll).catch(() => null);
    document.getElementById("offline").hidden = Boolean(response) && response.status !== 403; // 403: it was restarted
    if (response?.ok && (await response.text()) !== document.body.dataset.stamp) await refresh().catch(console.warn);
  } finally {
    setTimeout(poll, POLL);
  }
}

const address = new URL(location);
if (address.searchParams.has("said")) {
  address.searchParams.delete("said"); // a reload need not say it again
  history.replaceState(null, "", address);
}
loadParts();
setTimeout(poll, POLL);
(document.querySelector("[aria-invalid]") ?? document.querySelector("main .bad[role=alert]"))?.focus();
restoreDrafts();
