"""Draw docs/demo.png. Run it as: python docs/picture.py"""

from pathlib import Path

import evaopt
from evaopt import figures
from evaopt.commands import TABULATED

if __name__ == "__main__":
    figure = figures.profits(evaopt.compare("demo", approaches=TABULATED))
    figure.set_size_inches(7.5, 3.4)
    figure.savefig(Path(__file__).with_name("demo.png"), dpi=120)
