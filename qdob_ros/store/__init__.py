"""What has been learned of motions: how one is recognised, where it is kept, and its file."""
