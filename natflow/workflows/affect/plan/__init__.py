"""What each volume of a study is for, worked out before anything runs."""
