"""Absorption lines as Astropy models, the ties between them, and atomic data."""

from astro_amlc.lines.atomic import Transition, read_transitions, transitions
from astro_amlc.lines.clouds import cloud
from astro_amlc.lines.gaussian_line import GaussianLine
from astro_amlc.lines.tie import Tie
from astro_amlc.lines.voigt_line import VoigtLine

__all__ = [
    "GaussianLine",
    "Tie",
    "Transition",
    "VoigtLine",
    "cloud",
    "read_transitions",
    "transitions",
]
