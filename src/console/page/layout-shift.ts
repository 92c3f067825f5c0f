/** Keeps a refresh from moving anything that the operator is about to press. */

/** A touch counts as a pointer at that position for this long. */
const TOUCH_HOVER_MS = 3000;
const CLICK_GUARD_MS = 700;

let pointer: { x: number; y: number; until: number } | undefined;

for (const type of ['pointermove', 'pointerdown'] as const)
  addEventListener(type, ({ clientX: x, clientY: y, pointerType }) => {
    pointer = { x, y, until: pointerType === 'touch' ? Date.now() + TOUCH_HOVER_MS : Infinity };
  });
document.documentElement.addEventListener('pointerleave', ({ pointerType }) => {
  if (pointerType !== 'touch') pointer = undefined;
});

/** Whether the pointer or the focus is in the part of the page that moves when `list` grows at this edge. */
export function wouldShiftLayout(list: HTMLElement, edge: 'top' | 'bottom'): boolean {
  const box = list.getBoundingClientRect();
  const from = list.childElementCount > 0 ? box[edge] : box.top;
  const moves = ({ x, y }: { x: number; y: number }): boolean => x >= box.left && x <= box.right && y >= from;
  const focus = document.activeElement;
  return (
    (pointer !== undefined && Date.now() < pointer.until && moves(pointer)) ||
    (focus !== null && focus.closest('main') !== null && moves(focus.getBoundingClientRect()))
  );
}

/** Makes a new element inert for a moment, so that a tap or click aimed at something else cannot press it. */
export function disableBriefly(element: HTMLElement): void {
  element.toggleAttribute('inert', true);
  setTimeout(() => element.toggleAttribute('inert', false), CLICK_GUARD_MS);
}
