"""What an agent is shown, and what its actions mean. Each kind of Episodes names its observer."""
