"""Statistical tests and estimates that the finder and the tracker share."""
