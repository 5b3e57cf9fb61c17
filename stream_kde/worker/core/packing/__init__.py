"""Bounding a worker's memory: `packer` decides which partial estimates stay unpacked, and `shelf` holds the others."""
