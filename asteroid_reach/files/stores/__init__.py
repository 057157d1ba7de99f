"""Value functions on disk, in the Zarr format."""
