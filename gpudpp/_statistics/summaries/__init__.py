"""The summary functions of patterns, such as K, g and the structure factor."""
