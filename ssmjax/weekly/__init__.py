"""The weekly round: a folder of results that takes new data, keeps a history and briefs on it."""
