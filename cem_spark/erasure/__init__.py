"""The lists of --exclude-users, and whom they mean. `runs/erasing.py` applies them."""
