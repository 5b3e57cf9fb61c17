"""Answers about any streams over any time, read from Kafka. The workers' routes and `stream-kde query` share all of it.

How it works. `log` follows a compacted topic, and an index notes where each key's latest record is. For a range of time
that is the windows topic (`window_index`), whose records `sums` fetches and adds. For all time it is the changelog
(`all_time`). Either way the result is one tally, which `answers` turns into a snapshot.

Every question first reads its topic to the end, and every sum is made in a fixed order. So an answer depends on the
topic alone, and not on who is asked or on what they were asked before.
"""
