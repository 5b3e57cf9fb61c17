"""Everything that runs on one machine for trying things out: the local broker and the demo."""
