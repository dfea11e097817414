"""Figures. Each function draws on matplotlib axes that the caller supplies."""

from correlator.plots._diagnosis import plot_lags, plot_spectrum

__all__ = ["plot_lags", "plot_spectrum"]
