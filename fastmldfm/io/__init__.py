"""Tables in, netCDF in and out."""
