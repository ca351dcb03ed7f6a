"""What a period's observations tell a step: taken directly, or collapsed to the state's size."""
