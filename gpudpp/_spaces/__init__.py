"""Where points lie: windows, spheres and finite sets."""
