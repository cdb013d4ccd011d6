"""The panel's CSS."""

#: In a panel at least this many pixels wide, the table stands in a column of this width.
WIDE, SIDE_WIDTH = 1380, 730

_SHEET = """
/* Colours come from Jupyter's theme, or from Okabe and Ito's colour-blind-safe palette. */
.amlc-panel { width: 100%; color: var(--jp-ui-font-color1, #222); font-size: 13px; }
.amlc-panel .widget-html-content { line-height: 18px !important; }
.amlc-panel .widget-html, .amlc-panel .widget-label { color: inherit; }
.amlc-panel .amlc-script { height: 0; overflow: hidden; visibility: hidden; flex: none; }
#main .jp-OutputArea-child:has(.amlc-panel) + .jp-OutputArea-child:has(.amlc-snapshot) {
  display: none;
}

/* One column, with the table under the figure; or two */
.amlc-fit-page { container-type: inline-size; font-size: 12px; --jp-widgets-font-size: 12px; }
.amlc-panel .amlc-columns { flex-direction: column; }
.amlc-panel :is(.amlc-main, .amlc-side) { display: contents; }
.amlc-columns > * > * { flex: none; }
.amlc-pair { order: 1; }
.amlc-tabs, .amlc-footer { order: 2; }
@container (min-width: WIDEpx) {
  .amlc-panel .amlc-columns { flex-direction: row; }
  .amlc-panel .amlc-main { display: flex; flex: 1; min-width: 0; }
  .amlc-panel .amlc-side { display: flex; flex: none; width: SIDE_WIDTHpx; }
  .amlc-panel .amlc-side .amlc-lines { max-height: max(170px, 100vh - 590px); }
  .amlc-panel .amlc-side .amlc-flags { height: 122px; }
}

/* Rows of controls */
.amlc-panel .amlc-row { flex-wrap: wrap; align-items: center; min-height: 28px; flex: none; }
.amlc-panel .amlc-group { flex-wrap: wrap; }
.amlc-panel .amlc-caption { margin: 0 4px; font-weight: 600; white-space: nowrap; }
.amlc-panel .jupyter-button {
  width: auto; height: 26px; line-height: 26px; padding: 0 9px; margin: 2px 1px; flex: none;
}
.amlc-fit-page .jupyter-button { height: 24px; line-height: 24px; padding: 0 7px; }
.amlc-panel .amlc-order { width: 24px; padding: 0; }
.amlc-panel .amlc-group .jupyter-button:not(.amlc-order) { padding: 0 5px; }
.amlc-panel .jupyter-button i:empty { display: none; }
.amlc-panel .jupyter-button.mod-active { background: #0072b2; color: #fff; box-shadow: none; }
.amlc-panel .amlc-working { pointer-events: none; font-style: italic; }
/* The widgets' own arrow is black in a dark theme too. */
.amlc-panel .widget-dropdown > select { appearance: auto; background-image: none; padding: 0 2px; }
.amlc-panel .widget-toggle-buttons { margin: 0 2px; }
.amlc-panel .widget-checkbox { width: auto; margin-left: 8px; }
.amlc-fit-page :is(.widget-text, .widget-dropdown, .widget-checkbox) {
  --jp-widgets-inline-height: 24px;
}
.amlc-fit-page .widget-checkbox input { margin: 0 4px 0 0; vertical-align: middle; }
.amlc-panel .amlc-scope, .amlc-panel .amlc-flux { margin-left: auto; }
.amlc-panel .amlc-axis { margin-left: 6px; }
.amlc-panel .amlc-segment { width: 146px; }
.amlc-panel .amlc-species, .amlc-panel .amlc-lsf { width: 112px; }
.amlc-panel .amlc-limit { width: 90px; }
.amlc-panel .amlc-percent { width: 64px; }
.amlc-panel :is(.amlc-prior, .amlc-broadening, .amlc-named, .amlc-path) { width: 180px; }
.amlc-panel .amlc-parameter { width: 200px; }
.amlc-panel .amlc-menu { width: 104px; }
.amlc-panel .amlc-tie-how { width: 156px; }
.amlc-panel .amlc-bounds { width: auto; }
.amlc-panel .amlc-bounds .widget-label { width: auto; margin: 0 4px; }
.amlc-panel .amlc-bounds input { width: 96px; flex: none; }
.amlc-panel .amlc-ruled { border-top: 1px solid #8884; margin-top: 4px; padding-top: 4px; }
.amlc-panel .amlc-most, .amlc-panel .amlc-seed { width: 64px; margin-right: 24px; }
.amlc-panel .amlc-code { width: auto; }
.amlc-panel .amlc-code textarea {
  font: 12px var(--jp-code-font-family, monospace); white-space: pre;
}
.amlc-panel .widget-tab-contents { padding: 6px !important; }
.amlc-panel .lm-TabBar-tab { flex: 0 1 160px !important; }
.amlc-panel .amlc-earlier { background: #0072b222; border-left: 4px solid #0072b2; }
.amlc-panel .amlc-orders { position: relative; overflow: visible; }
.amlc-panel .amlc-weights { position: absolute; top: 27px; margin: 0; }
.amlc-weights .widget-html-content { display: flex; }
.amlc-weights span { width: 24px; height: 3px; margin: 0 1px; }
.amlc-weights i { display: block; height: 3px; background: #d55e00; }
.amlc-panel .amlc-row:has(> .amlc-orders) { overflow: visible; }

/* Status. A long message lies over the figure, and moves nothing. What is out of date fades,
   after a pause that spares quick fits a flicker. */
.amlc-panel :is(.amlc-status-row, .amlc-footer) { align-items: flex-start; }
.amlc-panel .amlc-status { flex: 1; margin: 6px 4px 2px; }
.amlc-panel .amlc-status-row { height: 28px; overflow: visible; }
.amlc-status-row .amlc-status { position: relative; z-index: 3; overflow: visible; }
.amlc-status-row .amlc-status .widget-html-content {
  position: absolute; width: 100%; background: var(--jp-layout-color0, #fff);
}
.amlc-panel .amlc-footer { min-height: 44px; }
.amlc-status:has(.amlc-notice, .amlc-error) .amlc-done { display: none; }
.amlc-footer :is(.amlc-done, .amlc-totals) { display: none; }
.amlc-totals { flex: 1 1 0; white-space: nowrap; overflow: hidden; text-overflow: ellipsis; }
.amlc-status .widget-html-content { display: flex; flex-wrap: wrap; column-gap: 14px; }
.amlc-busy progress { width: 70px; height: 10px; accent-color: #0072b2; }
.amlc-panel:not(:has(.amlc-busy)) .amlc-cancel { display: none; }
.amlc-panel:has(.amlc-stale) :is(.amlc-result, .amlc-details),
.amlc-panel:has(.amlc-stale-details) .amlc-details {
  opacity: 0.35; transition: opacity 0.1s 0.15s;
}
.amlc-error, .amlc-flag, .amlc-remark, .amlc-paused, .amlc-notice {
  border-left: 4px solid #8886; padding: 0 6px;
}
.amlc-error { border-color: #d55e00; background: #d55e0022; }
.amlc-flag { border-color: #e69f00; background: #e69f0022; }
.amlc-paused, .amlc-notice { border-color: #0072b2; background: #0072b222; }
.amlc-quiet, .amlc-remark, .amlc-strays, .amlc-panel .amlc-hint {
  color: var(--jp-ui-font-color2, #666); white-space: normal;
}
.amlc-strays { border-left: 10px solid #b0303088; padding-left: 4px; }

/* Flags take a line each. One that is opened lies over what is beneath. */
.amlc-panel .amlc-flags { height: 82px; position: relative; overflow: visible; z-index: 2; }
.amlc-panel .amlc-entries {
  position: absolute; width: 100%; max-height: 100%; background: var(--jp-layout-color0, #fff);
}
.amlc-panel .amlc-entries:has([open]) { max-height: 320px; box-shadow: 0 2px 6px #0006; }
.amlc-panel .amlc-entry { flex: none; }
.amlc-panel .amlc-note { margin: 1px 0; }
.amlc-note .widget-html-content { min-width: 0; }
.amlc-note summary { cursor: pointer; }
.amlc-note details:not([open]) summary {
  white-space: nowrap; overflow: hidden; text-overflow: ellipsis;
}
.amlc-panel .amlc-cures { flex-wrap: wrap; padding-left: 9px; }
.amlc-entry:not(:has([open])) .amlc-cures { display: none; }

/* The figure is drawn on white, and turned over in a dark theme with its hues kept. */
.amlc-panel .amlc-canvas { margin: 0; flex: none; overflow: hidden; }
.amlc-canvas .jupyter-matplotlib-canvas-container { margin: 0; overflow: hidden; }
.amlc-canvas canvas { cursor: crosshair !important; }
body[data-jp-theme-light="false"] :is(.amlc-canvas canvas, .amlc-legend i, .amlc-component b) {
  filter: invert(0.933) hue-rotate(180deg);
}
.amlc-panel .amlc-key { height: 20px; overflow: hidden; justify-content: space-between; }
.amlc-panel .amlc-key > * { font-size: 11px; margin: 0 4px; white-space: nowrap; }
.amlc-panel .amlc-key > .amlc-legend { flex: none; }
.amlc-legend span { margin-right: 6px; white-space: nowrap; }
.amlc-legend i { display: inline-block; width: 14px; margin-right: 4px; vertical-align: middle; }

/* Tables */
.amlc-panel table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
.amlc-panel :is(td, th) {
  padding: 0 10px 0 2px; text-align: left; white-space: nowrap; vertical-align: top;
}
.amlc-panel th { font-weight: normal; color: var(--jp-ui-font-color2, #666); }
.amlc-panel .amlc-left { flex: 0 1 450px; margin-right: 12px; }
.amlc-panel .amlc-right { flex: 1 1 200px; }
.amlc-panel :is(.amlc-measurements, .amlc-comparison) {
  height: 164px; overflow: auto; flex: none; align-items: flex-start;
}
.amlc-panel :is(.amlc-measurements, .amlc-comparison) > div { align-self: flex-start; }
.amlc-panel .amlc-tables { max-height: 300px; overflow: auto; }
.amlc-tables p { margin: 4px 0; }
.amlc-tables table { margin-bottom: 6px; }
.amlc-bar { display: inline-block; width: 56px; height: 11px; background: #8883; }
.amlc-bar i { display: block; height: 100%; background: #0072b2; }
body[data-jp-theme-light="false"] .amlc-bar i { background: #56b4e9; }
.amlc-comparison svg { display: block; overflow: hidden; }
.amlc-comparison rect { fill: #d55e00; opacity: 0.25; }
.amlc-comparison path { stroke: currentColor; stroke-width: 1.5; fill: none; }
.amlc-comparison circle { fill: currentColor; }

/* The table of lines. A value's label holds its error, and stands after it. */
.amlc-panel .amlc-lines { max-height: max(170px, 100vh - 730px); overflow: auto; margin: 2px 0; }
.amlc-panel .amlc-lines > * { flex: none; width: max-content; overflow: visible; }
.amlc-panel .amlc-line { align-items: center; height: 23px; border-top: 1px solid transparent; }
.amlc-panel .amlc-line:has(.amlc-component b) { border-color: #8885; }
.amlc-panel .amlc-selected { background: #0072b233; }
.amlc-panel .amlc-component { width: 72px; margin: 0 2px; }
.amlc-component .widget-html-content { display: flex; justify-content: space-between; }
.amlc-component b { width: 20px; border-radius: 3px; text-align: center; color: #fff; }
.amlc-panel .amlc-line .jupyter-button { height: 20px; line-height: 20px; margin: 0; }
.amlc-panel .amlc-line .amlc-name { width: 88px; margin: 0 4px; padding: 0 4px; text-align: left; }
.amlc-panel .amlc-value {
  --jp-widgets-inline-height: 20px; width: 136px; margin: 0; flex-direction: row-reverse;
}
.amlc-panel .amlc-value input { width: 66px; flex: none; padding: 0 3px; }
.amlc-panel .amlc-value input:disabled {
  opacity: 0.7; border-color: transparent; background: none;
}
.amlc-panel .amlc-value .widget-label { flex: 1; margin: 0 0 0 3px; text-align: left; }
.amlc-panel .amlc-fix { --jp-widgets-inline-height: 20px; width: 24px; margin: 0; }
.amlc-panel .amlc-fix:has(:disabled) { visibility: hidden; }
.amlc-panel .amlc-remove { padding: 0 5px; }
.amlc-panel .amlc-heading {
  margin: 0; position: sticky; top: 0; z-index: 1; background: var(--jp-layout-color0, #fff);
}
.amlc-heading :is(u, span, b, i) {
  display: inline-block; font-style: normal; font-weight: 600; text-decoration: none;
}
.amlc-heading u { width: 72px; margin: 0 2px; text-align: right; }
.amlc-heading span { width: 84px; margin: 0 4px 0 8px; }
.amlc-heading b { width: 136px; }
.amlc-panel .amlc-name + .amlc-value, .amlc-heading b:first-of-type { width: 178px; }
.amlc-panel .amlc-name + .amlc-value input { width: 82px; }
.amlc-heading i { width: 24px; font-weight: normal; }
"""
STYLE_SHEET = _SHEET.replace("SIDE_WIDTH", str(SIDE_WIDTH)).replace("WIDE", str(WIDE))
