"""Rasters and vector layers, by way of GDAL."""
