"""What makes batches fast on a given device. Nothing here changes an answer beyond rounding."""
