"""From runs to a sparse expansion. Arrays in, arrays out."""
