"""One module for each test, and what the tests share."""
