// The card that says what the correction rests on, and how much it did.

import { bar, byId, fill, html, show, tableRow } from "./dom.js";
import { number, percent, visible } from "./format.js";

const EVEN = 1.05; // a design effect

export function showCorrection({ correction, mean }, reading) {
  show(byId("correction"), correction);
  if (!correction) return;
  const { drivers, shift, uncorrected_mean, design_effect } = correction;
  const moved =
    `It moved the estimate by up to ${percent(shift)} in rank, ` +
    `and the mean from ${reading(uncorrected_mean)} to ${reading(mean)}.`;
  const weights =
    design_effect < EVEN
      ? "The weights are about even."
      : `The weights are uneven: the values are worth ${percent(1 / design_effect)} of as many with equal weights ` +
        `(a design effect of ${number(design_effect, 0, 2)}).`;
  fill(byId("correction-words"), html("p", {}, moved), html("p", {}, weights));
  show(byId("drivers"), drivers.length);
  fill(byId("drivers"), html("p", {}, "How much of the missingness each covariate explains"), driverTable(drivers));
}

function driverTable(drivers) {
  const row = ({ name, explains }) =>
    tableRow(
      html("bdi", { title: name ?? "" }, name === null ? "The covariate" : visible(name)),
      bar(explains),
      explains ? percent(explains) : "none",
    );
  return html("table", {}, drivers.map(row));
}
