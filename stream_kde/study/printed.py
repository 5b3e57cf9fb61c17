"""The figures printed in Y. Slaoui, "Recursive kernel density estimators under missing data"."""

from typing import NamedTuple

SIZES = (100, 200, 500)

# MWISE x 1000. A group of three is nonrecursive, recursive 1, recursive 2; the groups are the `SIZES`.
# "?" marks a figure that is about ten or a hundred times off the rest of its group: we take it for a misprint.
# Tables 1-3, by the share missing. The rows' labels are followed where a caption disagrees with them.
_BY_MISSING = """
normal   0     3.86  3.70   3.85     2.33  2.30   2.39     1.20   1.20   1.25
normal   0.3   14.7  12.7   13.2     5.93  5.73   6.17     2.59   2.56   2.70
normal   0.5   22.3  21.1   21.7     18.7  16.9   18.5     3.32   3.24   3.46
normal   0.7   28.9  26.3   27.7     24.3  23.2   23.9     4.82   4.63   4.86
mixture  0     0.996 0.864  0.900    0.609 0.550  0.572    0.338  0.309  0.323
mixture  0.3   1.30  1.25   1.30     0.831 0.769  0.801    0.390  0.382  0.397
mixture  0.5   1.41  1.29   1.35     1.55  1.31   1.36     0.807  0.652  0.679
mixture  0.7   1.95  1.80   2.02     1.87  1.69   1.72     1.13   1.09   1.11
Weibull  0     18.2  17.0   0.177?   11.1  10.9   11.5     4.75   0.474? 0.494?
Weibull  0.3   20.9  1.93?  2.01?    12.2  0.116? 0.123?   5.19   5.12   5.27
Weibull  0.5   22.5  2.14?  21.9     16.5  15.9   16.2     11.4   10.7   11.2
Weibull  0.7   24.5  23.6   24.1     21.2  20.3   20.8     18.2   17.2   18.3
"""
# Table 4, by rho, with 70% missing.
_BY_RHO = """
normal   0.3   28.82 26.22  27.46    25.84 24.4   25.42    50.42  48.4   50.44
normal   0.5   28.66 26.34  27.24    25.64 24.54  25.44    50.54  48.64  51.24
normal   0.8   28.94 26.64  27.84    25.86 24.86  25.64    50.84  4.93?  51.64
mixture  0.3   3.28  30.14? 3.29     3.14  3.06   3.16     1.86   1.72   1.87
mixture  0.5   3.32  3.18   3.34     2.21  2.15   2.24     1.92   1.80   1.94
mixture  0.8   3.34  3.24   3.38     2.44  2.34   2.46     1.94   1.84   1.94
Weibull  0.3   23.42 22.65  23.48    20.82 1.944? 21.05    17.42  16.38  17.44
Weibull  0.5   23.54 22.89  23.58    21.42 20.08  21.44    17.54  16.44  17.60
Weibull  0.8   23.72 23.14  23.69    21.52 20.89  21.54    1.758? 16.54  17.60
"""


class Cell(NamedTuple):
    law: str
    setting: float  # the share missing, or rho
    size: int
    figures: list[str]

    def trusted(self, estimator: int) -> float | None:
        figure = self.figures[estimator]
        return None if figure.endswith("?") else float(figure)


def _cells(text: str) -> list[Cell]:
    return [
        Cell(law, float(setting), size, figures[3 * group : 3 * group + 3])
        for law, setting, *figures in map(str.split, text.strip().splitlines())
        for group, size in enumerate(SIZES)
    ]


BY_MISSING, BY_RHO = _cells(_BY_MISSING), _cells(_BY_RHO)


class Point(NamedTuple):
    """A row of the local table. Errors are root MSE / f(x); pairs are nonrecursive, recursive."""

    law: str
    x: float
    size: int
    rival_error: float  # of the method that the paper calls CLP
    bandwidths: tuple[float, float]
    errors: tuple[float, float]


LOCAL = [
    Point("narrow pair", 0, 100, 0.227, (0.606, 0.716), (0.191, 0.189)),
    Point("narrow pair", 0, 1000, 0.233, (0.274, 0.579), (0.086, 0.158)),
    Point("wide pair", 0, 100, 0.118, (0.806, 0.865), (0.083, 0.085)),
    Point("wide pair", 0, 1000, 0.048, (0.474, 0.751), (0.037, 0.046)),
    Point("normal", -1.282, 100, 0.175, (0.558, 0.757), (0.161, 0.135)),
    Point("normal", -1.282, 1000, 0.131, (0.321, 0.445), (0.071, 0.067)),
    Point("normal", 0, 100, 0.107, (0.408, 0.646), (0.170, 0.133)),
    Point("normal", 0, 1000, 0.045, (0.334, 0.560), (0.069, 0.074)),
    Point("normal", 1.282, 100, 0.178, (0.566, 0.701), (0.148, 0.134)),
    Point("normal", 1.282, 1000, 0.129, (0.353, 0.523), (0.069, 0.069)),
    Point("exponential", 0.1054, 100, 0.180, (0.177, 0.234), (0.338, 0.403)),
    Point("exponential", 0.1054, 1000, 0.088, (0.083, 0.196), (0.130, 0.357)),
    Point("exponential", 0.693, 100, 0.135, (0.387, 0.527), (0.071, 0.118)),
    Point("exponential", 0.693, 1000, 0.071, (0.301, 0.411), (0.038, 0.029)),
    Point("exponential", 2.303, 100, 0.232, (0.406, 0.300), (0.267, 0.296)),
    Point("exponential", 2.303, 1000, 0.101, (0.277, 0.309), (0.101, 0.100)),
    Point("Cauchy", -3.078, 100, 1.573, (0.350, 0.471), (0.533, 0.450)),
    Point("Cauchy", -3.078, 1000, 1.514, (0.205, 0.358), (0.203, 0.150)),
    Point("Cauchy", 0, 100, 0.135, (0.332, 0.447), (0.152, 0.163)),
    Point("Cauchy", 0, 1000, 0.046, (0.190, 0.305), (0.070, 0.088)),
    Point("Cauchy", 3.078, 100, 1.662, (0.336, 0.398), (0.456, 0.415)),
    Point("Cauchy", 3.078, 1000, 1.513, (0.213, 0.471), (0.211, 0.149)),
]

# Seconds for 500 samples in table 1 with nothing missing, by size: recursive 1, then nonrecursive.
CPU_SECONDS = {100: (194, 364), 200: (1225, 2448), 500: (7118, 14432)}
