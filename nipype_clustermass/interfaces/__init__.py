"""One thin Nipype interface a file."""
