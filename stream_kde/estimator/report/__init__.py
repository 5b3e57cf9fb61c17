"""What is published: `snapshot` has its fields, and `describe` fills them in from a sketch."""
