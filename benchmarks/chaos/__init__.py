"""Kill workers and the broker again and again, and count the events that were lost or repeated."""
