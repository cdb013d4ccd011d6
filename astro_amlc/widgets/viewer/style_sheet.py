"""The viewer's CSS, which adds to the panel's."""

STYLE_SHEET = """
.amlc-viewer > * { flex: none; }
.amlc-panel .amlc-viewer .amlc-row { min-height: 30px; }
.amlc-viewer :is(.amlc-replies, .amlc-remarks) { margin: 0 4px; }
.amlc-panel .amlc-viewer :is(.widget-text, .widget-dropdown) { width: 92px; }
.amlc-panel .amlc-viewer :is(.amlc-smoothing, .amlc-range, .amlc-more-lines) { width: 122px; }
.amlc-panel .amlc-viewer .amlc-viewer-lsf { width: 100px; }
.amlc-viewer :is(.amlc-to-fit, .amlc-right-end, .amlc-fit-ticked, .amlc-readout) {
  margin-left: auto !important;
}
.amlc-viewer :is(.amlc-right-end, .amlc-choices) { align-items: center; }
.amlc-panel .amlc-viewer .amlc-find-systems { min-width: 104px; }
.amlc-panel .amlc-viewer .amlc-names .jupyter-button { padding: 0 7px; }
.amlc-panel .amlc-viewer .amlc-fit-ticked:enabled { background: #0072b2; color: #fff; }
.amlc-viewer .amlc-choices:not(:has(.mod-active)):has(input:placeholder-shown) button {
  outline: 1px solid #d55e00; outline-offset: -1px;
}
.amlc-viewer .amlc-step {
  width: 18px; margin: 0 4px; border-radius: 9px; text-align: center; font-weight: 600;
  background: #0072b2; color: #fff !important;
}
.amlc-viewer .amlc-under { font-size: 11px; white-space: nowrap; }
.amlc-viewer .amlc-under > * { margin: 0 4px; font-size: inherit; }
.amlc-viewer .amlc-keys { color: var(--jp-ui-font-color2, #666) !important; overflow: hidden; }
.amlc-viewer .amlc-readout { flex: none; font-variant-numeric: tabular-nums; }
.amlc-viewer .amlc-advice { border-left: 4px solid #e69f00; padding: 0 6px; background: #e69f0022; }

.amlc-viewer .amlc-spectrum, .amlc-spectrum .jupyter-matplotlib-canvas-container {
  margin: 0; overflow: hidden;
}
.amlc-spectrum .jupyter-matplotlib-canvas-div { margin: 0; outline: none; }
.amlc-spectrum canvas { cursor: crosshair !important; }
body[data-jp-theme-light="false"] .amlc-spectrum canvas {
  filter: invert(0.933) hue-rotate(180deg);
}

/* The stack. A tile's label lies over its picture, so that a click anywhere ticks it. */
.amlc-viewer .amlc-choosing { height: clamp(146px, 50vh - 214px, 400px); }
.amlc-viewer .amlc-candidates { width: 204px; height: auto; flex: none; margin: 0 4px; }
.amlc-viewer .amlc-candidates select { height: 100%; font-size: 11px; }
.amlc-viewer .amlc-tiles {
  flex: 1; display: grid; grid-template-columns: repeat(auto-fill, minmax(max(96px, 7vw), 1fr));
  grid-auto-rows: 56px; gap: 2px; overflow: hidden auto;
}
.amlc-viewer .amlc-tile { position: relative; overflow: hidden; border: 1px solid #8885; }
.amlc-viewer .amlc-tile:hover { border-color: #0072b2; }
.amlc-viewer .amlc-tile:has(:checked) { background: #0072b222; border-color: #0072b2; }
.amlc-viewer .amlc-tile:has(:disabled) { background: #d55e0022; border-color: #d55e00; }
.amlc-panel .amlc-tile .widget-checkbox {
  position: absolute; inset: 0; z-index: 1; height: auto; margin: 0; font-size: 11px;
}
.amlc-tile .widget-label-basic {
  width: 100%; height: 100%; line-height: 15px; font-size: 11px; cursor: pointer; color: inherit;
}
.amlc-panel .amlc-tile input { margin: 1px 3px 0 2px; vertical-align: top; }
.amlc-tile .widget-html { position: absolute; inset: 14px 0 0; margin: 0; }
.amlc-tile svg { display: block; width: 100%; height: 40px; }
.amlc-tile path { fill: none; stroke: currentColor; vector-effect: non-scaling-stroke; }
.amlc-tile .amlc-guides { stroke: #8886; }
.amlc-tile small {
  position: absolute; right: 0; bottom: 0; padding: 0 2px; font-size: 9px; line-height: 10px;
  background: var(--jp-layout-color0, #fff);
}
"""
