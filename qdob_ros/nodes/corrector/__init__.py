"""The node that corrects the goals of an arm that takes only positions."""
