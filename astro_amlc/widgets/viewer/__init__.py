"""The page that shows the whole spectrum, on which lines are found and chosen for a fit."""
