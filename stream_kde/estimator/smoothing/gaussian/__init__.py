"""The Gaussian kernel on the values' own axis: with a fixed bandwidth, or the paper's plug-in rules."""
