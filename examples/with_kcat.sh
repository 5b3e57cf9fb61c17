#!/bin/sh
# Send three events with kcat, and print the stream's latest snapshot. A worker must be running.
set -eu
broker=${STREAM_KDE_BROKER:-127.0.0.1:9092}
prefix=${STREAM_KDE_PREFIX:-kde}

# The text before "|" is the key, which names the stream.
kcat -b "$broker" -t "$prefix.observations" -P -K '|' <<'EVENTS'
boiler|{"value": 71.5}
boiler|{"value": null}
boiler|73.25
EVENTS

until kcat -b "$broker" -t "$prefix.snapshots" -C -e -q | grep '"stream":"boiler"' | tail -n 1 | grep .; do
    sleep 1
done
