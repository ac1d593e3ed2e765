// Lays each of `pages` out at several widths, and replaces the document with what it found.

/** @type {{titles: string[], curves: number, faults: string[]}} */
const seen = { titles: [], curves: 0, faults: [] };

/** @param {DOMRect} a @param {DOMRect} b @returns {boolean} */
function overlap(a, b) {
  return a.left < b.right && b.left < a.right && a.top + 2 < b.bottom && b.top + 2 < a.bottom;
}

/** @param {Document} page @param {(what: string) => void} fault @returns {void} */
function inspect(page, fault) {
  const root = page.documentElement;
  if (root.scrollWidth > root.clientWidth) fault("it scrolls sideways");
  if (page.querySelector("script, link, [src]")) fault("it runs or fetches something");
  for (const cell of page.querySelectorAll("th, td")) {
    const [box, card] = [cell, cell.closest(".card")].map((it) => it.getBoundingClientRect());
    if (box.right > card.right || cell.scrollWidth > cell.clientWidth + 1) fault(`${cell.textContent} is clipped`);
  }
  for (const heading of page.querySelectorAll("thead th")) {
    for (const word of heading.textContent.matchAll(/\S+/g)) {
      const range = page.createRange();
      range.setStart(heading.firstChild, word.index);
      range.setEnd(heading.firstChild, word.index + word[0].length);
      if (range.getClientRects().length > 1) fault(`${word[0]} breaks in the middle`);
    }
  }
  for (const figure of page.querySelectorAll("figure")) {
    const card = figure.getBoundingClientRect();
    const labels = [...figure.querySelectorAll("text")]
      .map((label) => ({ text: label.textContent, box: label.getBoundingClientRect() }))
      .filter((label) => label.box.width > 0);
    labels.forEach(({ text, box }, index) => {
      if (box.left < card.left || box.right > card.right) fault(`${text} leaves its card`);
      if (box.height < 11) fault(`${text} is too small to read`);
      for (const other of labels.slice(0, index)) {
        if (overlap(box, other.box)) fault(`${text} covers ${other.text}`);
      }
    });
    for (const curve of figure.querySelectorAll("path")) {
      if (curve.getTotalLength() > 0) seen.curves += 1;
      else fault(`${curve.classList} is not drawn`);
    }
  }
}

for (const html of pages) {
  const frame = document.body.appendChild(document.createElement("iframe"));
  const page = frame.contentDocument;
  page.write(html);
  page.close();
  const title = page.querySelector("h1").textContent;
  seen.titles.push(title);
  for (const width of [320, 600, 920, 1160, 1280]) {
    frame.style = `width: ${width}px; height: 4000px; border: 0`;
    inspect(page, (what) => seen.faults.push(`${title} at ${width} px: ${what}`));
  }
}

const answer = document.createElement("output");
answer.textContent = JSON.stringify(seen).replace(/[<>&]/g, (c) => `\\u00${c.charCodeAt(0).toString(16)}`);
document.body.replaceChildren(answer);
