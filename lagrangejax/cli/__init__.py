"""The command line. Heavy libraries load only in the commands that need them."""
