"""Pictures of the sampling theory: error bars by lag, and the covariance matrix."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from correlator.plots._style import BLUE, GREY, VERMILION, literal, new_figure
from correlator.theory import Cumulants, Estimator

_MOST_BARS = 80  # more would run together


def plot_error_bars(ax: Axes, estimator: Estimator, noise: Cumulants, lags: ArrayLike) -> None:
    """The expectation at each lag with one standard deviation either side, beside the true value."""
    l = estimator.lags(lags)
    mean, error = estimator.expectation(noise, l), np.sqrt(estimator.variance(noise, l))
    label = "expectation ± 1 standard deviation"
    if len(l) <= _MOST_BARS:
        ax.errorbar(l, mean, error, fmt="o", color=BLUE, markersize=3, linewidth=1, capsize=2, label=label)
    else:
        ax.fill_between(l, mean - error, mean + error, step="mid", color=BLUE, alpha=0.3, linewidth=0)
        ax.plot(l, mean, color=BLUE, drawstyle="steps-mid", label=label)
    if np.allclose(estimator.asymptotic_bias(noise, l), 0):
        ax.plot(l, estimator.true_value(noise, l), "_", color=VERMILION, label="true value", zorder=3)
    ax.set(xlabel="Lag (samples)", ylabel="Estimate")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False, fontsize="small")


def plot_error_size(ax: Axes, estimator: Estimator, noise: Cumulants, lags: ArrayLike) -> None:
    """The length of the error bars, which depends on the lag although the noise is white."""
    l = estimator.lags(lags)
    l = l[l != 0] if (l != 0).any() else l
    marker = "o" if len(l) <= _MOST_BARS else ""
    ax.plot(l, np.sqrt(estimator.variance(noise, l)), color=BLUE, marker=marker, markersize=3, label="exact")
    ax.plot(l, np.sqrt(estimator.asymptotic_variance(noise, l)), "--", color=GREY, label="large-sample limit")
    ax.set(xlabel="Lag (samples)", ylabel="Standard deviation")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False, fontsize="small")


def plot_covariance(ax: Axes, estimator: Estimator, noise: Cumulants, lags: ArrayLike) -> None:
    """The covariance between lags, or its modulus if it is complex. Lag 0 may run off the colour scale."""
    l = np.unique(estimator.lags(lags))
    matrix = estimator.covariance(noise, l)
    label = "|Covariance|" if np.iscomplexobj(matrix) else "Covariance"
    shown = np.abs(matrix) if np.iscomplexobj(matrix) else matrix
    # Lag 0 is often many times the rest, and would flatten them to one colour.
    others = shown[np.ix_(l != 0, l != 0)] if (l != 0).any() else shown
    top = np.abs(others).max() or 1.0
    colours, bottom = ("RdBu_r", -top) if shown.min() < 0 else ("viridis", 0)
    mesh = ax.pcolormesh(l, l, shown, cmap=colours, vmin=bottom, vmax=top, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label, extend="max" if shown.max() > top else "neither", shrink=0.8)
    ax.set(xlabel="Lag (samples)", ylabel="Lag (samples)", aspect="equal")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))


def errors_figure(estimator: Estimator, noise: Cumulants, lags: ArrayLike, title: str) -> Figure:
    """The three pictures on one page."""
    figure = new_figure(10.5, 5.2)
    axes = figure.subplot_mosaic([["bars", "matrix"], ["size", "matrix"]])
    plot_error_bars(axes["bars"], estimator, noise, lags)
    plot_error_size(axes["size"], estimator, noise, lags)
    plot_covariance(axes["matrix"], estimator, noise, lags)
    axes["size"].sharex(axes["bars"])
    figure.suptitle(literal(title), fontsize="medium")
    return figure
