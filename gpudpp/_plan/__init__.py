"""A plan turns a model and a window into plain data that every engine samples from."""
