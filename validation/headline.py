"""The README's picture: python validation/headline.py writes docs/images/drift.png."""

import warnings
from pathlib import Path

import numpy as np

import fpaap as fp
from fpaap.plot import style
from fpaap.plot.figures.transport import against_noise, legend_keys


def main() -> None:
    warnings.simplefilter("ignore", fp.AccuracyWarning)
    agents = ["adaptive", "constant"]
    sweeps = [
        fp.sweep(fp.Model(), agent=agents, method=["theory"], W=np.geomspace(0.3, 100, 300)),
        fp.sweep(
            fp.Model(), agent=agents, method=["pde", "particles"], W=np.geomspace(0.3, 100, 23)
        ),
    ]
    with style.styled():
        figure = style.page(5.2, 2.7)
        ax = against_noise(sweeps, "value", "error", figure.subplots())
        ax.set(xscale="log", yscale="log", ylim=(1e-7, 0.4), ylabel=style.label("drift"))
        ax.legend(handles=legend_keys(("theory", "pde", "particles")), loc="lower left")
        ax.text(30, 1.2e-3, r"$\to 1/W$", color=style.BLUE)
        ax.text(5.8, 2e-6, r"$e^{-W^2/2}$", color=style.ORANGE)
    style.save(figure, Path(__file__).parents[1] / "docs" / "images" / "drift.png")


if __name__ == "__main__":
    main()
