// Helpers that build the page. Strings only ever become text nodes.

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    // The content security policy forbids a style attribute, but not the CSS object model.
    if (name.startsWith("--")) node.style.setProperty(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// setText leaves equal text alone, so that a selection survives and a screen reader stays quiet.
export function setText(node, text, tone) {
  if (node.textContent !== text) node.textContent = text;
  if (tone) node.dataset.tone = tone;
  else delete node.dataset.tone;
}

export const seriesColor = (index) => (index < 0 ? "var(--fallback)" : `var(--series-${index % 8})`);

// keyedList keeps one view per key under parent. Views outlive updates, and so does the focus in them.
export function keyedList(parent, keyOf, createView) {
  let views = new Map();
  return (items, ...context) => {
    const kept = new Map(items.map((item) => [keyOf(item), views.get(keyOf(item)) ?? createView()]));
    for (const [key, view] of views) {
      if (!kept.has(key)) view.node.remove();
    }
    views = kept;
    items.forEach((item, index) => {
      const view = views.get(keyOf(item));
      if (parent.children[index] !== view.node) parent.insertBefore(view.node, parent.children[index] ?? null);
      view.update(item, index, ...context);
    });
  };
}

// confirmed shows a dialog, and tells whether its form was submitted.
export function confirmed(dialog) {
  dialog.returnValue = "";
  dialog.querySelector("[data-cancel]").onclick = () => dialog.close();
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "ok"), { once: true });
  });
}
