"""For a long-lived stream: which rows it takes, the series that it holds, and how to save them."""
