"""The gpudpp command."""
