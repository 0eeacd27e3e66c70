"""What a CPU, GPU or TPU does differently. The layers call these, and get the same result from each."""
