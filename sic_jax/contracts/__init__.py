"""What a family provides, and all that the loop, the evaluator and `Codec` know of one."""
