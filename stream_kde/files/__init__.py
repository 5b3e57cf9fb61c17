"""Users' files, read once and in bounded memory.

`input_file` gives the bytes, and `text` decodes them. One of the `readers` yields `Cells`, the wanted columns as they
were written, and the folder `cells` turns those into `Columns`. `loader` drives it all.
"""
