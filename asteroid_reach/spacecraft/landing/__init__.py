"""The regime of a flight to a site or close to the surface, in body-fixed Cartesian coordinates."""
