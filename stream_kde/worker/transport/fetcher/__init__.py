"""Changes to aiokafka's fetcher: `gathering` says when it asks, and `zero_copy` receives the answers into `buffers`."""
