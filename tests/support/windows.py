"""Windows made by the library, as a worker would make them."""

from stream_kde import WindowedKDE, times

START = times.seconds("2026-04-03T00:00Z")


def windows_of(size, values, time, **columns):
    kde = WindowedKDE(size)
    kde.update(values, time=time, **columns)
    return kde._timeline.windows()
