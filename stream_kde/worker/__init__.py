"""The worker: a processor with no sockets, and the Faust shell around it."""
