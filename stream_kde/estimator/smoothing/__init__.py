"""What a read computes: the density, its band, the CDF and the quantiles. It changes no state.

`sample` takes the histogram's cells, `ties` sets rounded readings and spikes apart, one of the `rules` smooths the rest
into a `curve`, and `estimate` puts it all together.
"""
