"""Ways to compile, inspect and run the GPU code with no GPU. bench/ uses them too."""
