"""Checks that the package installs and works: from a wheel, on each platform, and with its oldest dependencies."""
