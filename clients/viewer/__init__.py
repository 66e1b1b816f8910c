"""The browser viewer: see docs/viewer.md."""
