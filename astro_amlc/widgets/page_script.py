"""The two things that only the browser knows: the panel's room, and that a user is typing."""

import ipywidgets as w

from .session import Room, Session
from .style import classed

_SCRIPT = """
const native = Object.getOwnPropertyDescriptor(HTMLInputElement.prototype, 'value');

// While a field holds a draft, what the kernel sends waits. Escape, or leaving, then shows it.
function guard({target: field}) {
  if (field.type != 'text' || Object.hasOwn(field, 'value')) return;
  let isDraft = false, sent = field.value;
  const show = text => {
    const isSelected = field.selectionStart == 0 && field.selectionEnd == field.value.length;
    native.set.call(field, text);
    if (isSelected && text && document.activeElement == field) field.select();
  };
  const drop = () => { if (isDraft) show(sent); isDraft = false; };
  Object.defineProperty(field, 'value', {
    get: native.get,
    set(text) { sent = text; if (!isDraft) show(text); },
  });
  field.addEventListener('input', () => { isDraft = true; });
  field.addEventListener('change', () => { isDraft = false; sent = field.value; });
  field.addEventListener('blur', drop);
  field.addEventListener('keydown', event => { if (event.key == 'Escape') drop(); });
}

let timer;
function measure() {
  const panel = element.closest('.amlc-panel');
  if (!panel?.clientWidth) return;
  panel.addEventListener('focusin', guard);
  const field = panel.querySelector('.amlc-room input');
  field.value = `${panel.clientWidth} ${window.innerHeight}`;
  field.dispatchEvent(new Event('change', {bubbles: true}));
}
const measureSoon = () => { clearTimeout(timer); timer = setTimeout(measure, 100); };
new ResizeObserver(measureSoon).observe(element);
window.addEventListener('resize', measureSoon);
"""


def javascript(code: str) -> tuple[dict[str, object]]:
    """Give the ``outputs`` with which an ``Output`` widget runs some code."""
    data = {"application/javascript": code}
    return ({"output_type": "display_data", "data": data, "metadata": {}},)


def page_script(session: Session) -> w.Box:
    """Make the unseen widget that runs the script. Without it the panel keeps its first size."""

    def measured(change: dict[str, str]) -> None:
        sizes = change["new"].split()
        if len(sizes) == 2 and all(size.isdecimal() for size in sizes):
            session.resize(Room(*map(int, sizes)))

    room = classed(w.Text(continuous_update=False), "room")
    room.observe(measured, "value")
    return classed(w.VBox([room, w.Output(outputs=javascript(_SCRIPT))]), "script")
