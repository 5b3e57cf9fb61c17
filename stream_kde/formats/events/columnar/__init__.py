"""Reads a batch of records to columns in one compiled pass, with no Python object for a record.

A topic's records differ in their scalars, and seldom in their structure. So the work is split in three.

1. The compiled walker of the records' format drops each member that no setting names. It parts the rest into a *shape*,
   which is the structure, and *items*, which are the scalars. A shape has a *slot* for each scalar or array of scalars.
   The walker knows nothing of events. (`scan`, `shapes`, and formats/c)
2. The first time that a shape is met, the reference reader's own `Splitter` is run on it, with a marker in each slot.
   Where the markers end up is the shape's *plan*: its events, and the slot of each path in each. So envelopes, arrays
   of events and dotted paths are defined once. (`plans`)
3. The plans pick each path's items out of the whole batch. Numbers are checked as arrays. Any other item goes through
   the reference reader's own rule, once for each distinct one. (`events`, `observations`, `streams`)

Nothing here rejects. A record about which any step is in doubt is left to the reference reader, so what a record gives
never depends on its neighbours, nor on whether the compiled module was built.
"""
