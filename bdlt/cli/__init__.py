"""The command line. Each module holds a group of commands, and `app` lists them."""
