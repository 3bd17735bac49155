"""The mathematics: arrays in, arrays out, with no Nipype and no files."""
