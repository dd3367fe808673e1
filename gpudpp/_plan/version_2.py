"""The number that `doctor` prints."""

STREAM_VERSION = 2
