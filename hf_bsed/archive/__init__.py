"""Detection over many files, whose results are written as they come and survive a kill."""
