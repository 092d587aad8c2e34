"""Many variants of one model: members, tiles, stores and workers."""
