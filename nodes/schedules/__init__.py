"""When nodes wake: at deadlines, at a barrier, in turn, or each by its own clock."""
