"""Users' files, read once and in bounded memory.

source (bytes) -> text -> delimited or jsonlines; or xlsx or parquet. Each of these four yields `Cells`, the wanted
columns as they were written. reader turns those into `Observations`, with the help of numbers and labels.
"""
