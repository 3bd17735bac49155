"""BIDS Stats Models: from the file's content and a data set's tables to designs and contrasts."""
