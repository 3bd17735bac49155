"""What a BIDS data set adds: the nodes of a Stats Model, and who is in each group."""
