"""Fits of the full electrode model of a plane tank, for absolute images and for segmentation."""
